// What is wrong with a symbol, in words. The daemon judges it, as it does for the alerts.

import { duration } from "./format.js";

const REASONS = {
  split: "its venues disagree, and no side has a majority",
  outvoted: "only outvoted venues are left",
  quote: "its quote has long been too wide, crossed or one-sided, with no trades to go on",
  strays: "too many of its ticks are strays",
  stuck: "its price has stood still far longer than it ever does",
};

/** The worst comes first. Each has a `word`, a `brief` for a table, and a `sentence`. */
export function troublesOf({ symbol, reason, silent, age, late }) {
  const since = duration(Math.floor(age));
  return [
    reason && {
      word: "doubtful",
      brief: `doubtful: ${reason}`,
      sentence: `The price of ${symbol} is doubtful (${reason}): ${REASONS[reason]}.`,
    },
    silent && { word: "stale", brief: `stale for ${since}`, sentence: `No new tick of ${symbol} for ${since}.` },
    late && {
      word: "late",
      brief: `${duration(late)} late`,
      sentence: `The ticks of ${symbol} are ${duration(late)} old when they arrive.`,
    },
  ].filter(Boolean);
}

/** For sorting: the least is the worst, and a sound symbol has SOUND. */
export const SOUND = 3;
export function rankOf({ reason, silent, late }) {
  return reason ? 0 : silent ? 1 : late ? 2 : SOUND;
}

export function toneOf(entry) {
  return entry.reason ? "bad" : rankOf(entry) < SOUND ? "warn" : "";
}
