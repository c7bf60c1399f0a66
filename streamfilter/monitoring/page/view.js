// What is known of the chosen symbol: its stream, its history, and how old its last tick is.

import { Stream } from "./daemon.js";
import { History } from "./history.js";

// How long a stream may take to open before that is worth a notice.
const OPENING_SECONDS = 2;

const now = () => performance.now() / 1000;

export class View {
  history = new History();
  venues = [];
  #openedAt = now();
  // From the latest status: the symbol's seq, and when that tick came by this page's clock.
  #reported = { seq: 0, arrival: -Infinity };
  #newerTickAt = -Infinity;
  #hasHeard = false;

  constructor(symbol, status, onChange) {
    this.symbol = symbol;
    this.stream = new Stream(symbol, (estimate, isFirst) => {
      if (isFirst) this.history.rewindTo(estimate);
      this.history.add(estimate);
      this.#hasHeard = true;
      if (estimate.seq > this.#reported.seq) this.#newerTickAt = now();
      onChange();
    });
    this.note(status);
  }

  get isNew() {
    return now() - this.#openedAt < OPENING_SECONDS;
  }

  /** Seconds since the last tick reached the daemon. A tick's own time will not do: feeds are replayed. */
  get age() {
    return now() - Math.max(this.#reported.arrival, this.#newerTickAt);
  }

  note(status) {
    // A socket can die without closing, as when a phone changes network. The status then runs ahead of it.
    const isBehind = this.#reported.seq > (this.history.latest?.seq ?? 0);
    if (isBehind && !this.#hasHeard && this.stream.isOpen && !this.isNew) this.stream.open();
    this.#hasHeard = false;
    const entry = status.symbols.find(({ symbol }) => symbol === this.symbol);
    this.venues = entry?.venues ?? [];
    if (entry) this.#reported = { seq: entry.seq, arrival: now() - entry.age };
    else this.#reported.seq = 0;
  }
}
