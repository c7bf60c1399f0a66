// The chosen symbol: its present state, and the rows of the stretch that the charts show.

import { ask } from "./daemon.js";
import { rowsOf } from "./rows.js";

const POLL_MS = 200;
// The daemon sends up to 3,000 rows. Once new ticks have made it so many, it is asked to choose again.
const MOST_ROWS = 5000;
const SHORTEST_SECONDS = 0.001;

/**
 * It follows the last `ticks`, or all if that is 0, unless `zoom` is a pair of times.
 * `present` is the latest answer from /chart: undefined before the first, and null for an unknown symbol.
 */
export class View {
  present;
  failure;
  rows = [];
  #ticks;
  #zoom;
  #onChange;
  #isOutOfDate = true;
  #isClosed = false;
  #wake;

  constructor(symbol, ticks, zoom, onChange) {
    [this.symbol, this.#ticks, this.#zoom, this.#onChange] = [symbol, ticks, zoom, onChange];
    this.#poll();
  }

  get zoom() {
    return this.#zoom;
  }

  /** The times at the two ends of the charts. */
  get range() {
    if (this.#zoom || !this.rows.length) return this.#zoom ?? [null, null];
    const last = this.rows.at(-1).at;
    const span = Math.max(last - this.rows[0].at, 1);
    return [last - 1.005 * span, last + 0.01 * span];
  }

  /** `rows` reaches one past each end, so that the lines do. */
  get inSight() {
    const [from, to] = this.range;
    return this.rows.filter(({ at }) => at >= from && at <= to);
  }

  follow(ticks = this.#ticks) {
    [this.#ticks, this.#zoom] = [ticks, null];
    this.#askAgain();
  }

  /** The stretch is moved or cut to lie within what the daemon keeps. */
  zoomTo(from, to) {
    if (!this.rows.length) return;
    const first = Math.min(this.present.first ?? Infinity, this.rows[0].at);
    const last = Math.max(this.present.estimate.time, this.rows.at(-1).at);
    const span = Math.max(Math.min(to - from, 1.02 * (last - first)), SHORTEST_SECONDS);
    const start = Math.max(Math.min(from, last - 0.99 * span), first - 0.01 * span);
    this.#zoom = [start, start + span];
    this.#askAgain();
  }

  close() {
    this.#isClosed = true;
  }

  #askAgain() {
    this.#isOutOfDate = true;
    this.#wake?.();
    this.#onChange();
  }

  async #poll() {
    while (!this.#isClosed) {
      if (!document.hidden) await this.#update();
      if (this.#isOutOfDate && this.present && !this.failure && !document.hidden) continue;
      await new Promise((resolve) => setTimeout(this.#wake = resolve, POLL_MS));
    }
  }

  /** Ask for the whole stretch if it has changed, and otherwise only for what is new. */
  async #update() {
    const [isWhole, zoom] = [this.#isOutOfDate || !this.rows.length, this.#zoom];
    this.#isOutOfDate = false;
    const whole = zoom ? { from: zoom[0], to: zoom[1] } : { ticks: this.#ticks };
    const query = isWhole ? whole : zoom ? { ticks: 1 } : { ticks: this.#ticks, from: this.rows.at(-1).at };
    const { answer, failure } = await ask("chart", { symbol: this.symbol, ...query });
    if (this.#isClosed) return;
    this.failure = failure;
    if (failure) {
      this.#isOutOfDate ||= isWhole;
      return;
    }
    this.present = answer;
    if (!answer) this.rows = [];
    else if (isWhole) this.rows = rowsOf(answer);
    else if (!zoom) this.#append(rowsOf(answer), answer.seq);
    this.#onChange();
  }

  #append(rows, latestSeq) {
    const last = this.rows.at(-1);
    const fresh = rows.filter(({ seq }) => seq > last.seq);
    const isUnbroken = !fresh.length || (fresh[0].seq === last.seq + 1 && fresh[0].at >= last.at);
    if (latestSeq < last.seq || !isUnbroken || this.rows.length > MOST_ROWS) {
      this.#isOutOfDate = true;
    } else if (fresh.length) {
      // A daemon that does not know the row before has restarted.
      fresh[0].followsOutage ||= fresh.length === rows.length;
      this.rows = [...this.rows, ...fresh].filter(({ seq }) => !this.#ticks || seq > fresh.at(-1).seq - this.#ticks);
    }
  }
}
