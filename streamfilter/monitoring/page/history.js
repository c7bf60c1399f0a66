// The chosen symbol's recent estimates, and their form as chart columns.

const KEPT = 10_000;
const TRIMMED_AT = 1.2 * KEPT;
const GAPS_AVERAGED = 100;
// A tick is marked as a jump or a stray if that is more likely than not.
const MARKED_ABOVE = 0.5;

export function isStray(estimate) {
  return estimate.stray > MARKED_ABOVE;
}

export function isJump(estimate) {
  return estimate.jump > MARKED_ABOVE && !isStray(estimate);
}

export class History {
  #estimates = [];

  get latest() {
    return this.#estimates.at(-1);
  }

  /** The mean time between the latest ticks, in seconds. */
  get usualGap() {
    const recent = this.last(GAPS_AVERAGED + 1);
    return recent.length < 2 ? 0 : (recent.at(-1).at - recent[0].at) / (recent.length - 1);
  }

  /** `at` is where it is drawn: a late tick counts as arriving with the one before, as in the filter. */
  add(estimate) {
    this.#estimates.push({ ...estimate, at: Math.max(estimate.time, this.latest?.at ?? -Infinity) });
    if (this.#estimates.length > TRIMMED_AT) this.#estimates = this.last(KEPT);
  }

  /** Forget what a new connection is about to send again, or what a restarted daemon no longer knows. */
  rewindTo(first) {
    this.#estimates = this.#estimates.filter(({ seq, time }) => seq < first.seq && time <= first.time);
  }

  last(count) {
    return this.#estimates.slice(-count);
  }
}

/** A row with only a time stands wherever estimates were missed, so that no line is drawn across. */
export function withBreaks(estimates) {
  return estimates.flatMap((estimate, index) => {
    const before = estimates[index - 1];
    return before && estimate.seq > before.seq + 1 ? [{ at: before.at }, estimate] : [estimate];
  });
}
