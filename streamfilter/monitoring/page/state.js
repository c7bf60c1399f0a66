// Whether what the page shows can be trusted, in a word and a sentence.

import { count, duration } from "./format.js";
import { element, write } from "./text.js";
import { SOUND, rankOf, toneOf, troublesOf } from "./trouble.js";

// A shorter backlog, in seconds, is not worth a notice.
const BACKLOG_NOTICED = 2;
const MOST_SUGGESTED = 5;
const CONNECTING = { word: "Connecting", tone: "" };
const ENDED = "Every source has ended. These are the last estimates.";

export const UNAUTHORISED = 401;

/** `failure` is the last failed request for the status, until one succeeds. `view` is null on the overview. */
export function showState(status, failure, view) {
  const { word, tone, notices = [], outdated = false } = judge(status, failure ?? view?.failure, view);
  const notice = notices.filter(Boolean).join(" ");
  write("state", word[0].toUpperCase() + word.slice(1));
  write("notice", notice);
  element("notice").hidden = !notice;
  element("state").dataset.tone = element("notice").dataset.tone = tone;
  document.body.classList.toggle("outdated", outdated);
  document.body.classList.toggle("unreachable", Boolean(failure));
  document.body.classList.toggle("unknown", view?.present === null);
}

function judge(status, failure, view) {
  if (failure?.code === UNAUTHORISED) {
    return { word: "Signed out", tone: "bad", notices: ["Reload this page to sign in."], outdated: true };
  }
  if (failure) {
    const notices = ["The daemon does not answer, so nothing here is current. Trying again."];
    return { word: "Reconnecting", tone: "bad", notices, outdated: true };
  }
  if (!status || (view && view.present === undefined)) return CONNECTING;
  const faults = faultsOf(status);
  if (!status.symbols.length && !view?.present && !hasEnded(status)) {
    return { word: "Waiting", tone: "warn", notices: ["No tick has come yet.", ...faults] };
  }
  if (view?.present === null) {
    return { word: "Unknown symbol", tone: "bad", notices: [...unknown(view.symbol, status), ...faults] };
  }
  const { word, tone, notices, outdated } = view ? judgeSymbol(view.present) : judgeAll(status.symbols);
  if (hasEnded(status)) {
    return { word: "Ended", tone: faults.length ? "warn" : "", notices: [ENDED, ...notices, ...faults] };
  }
  return { word, tone: tone || (faults.length ? "warn" : "good"), notices: [...notices, ...faults], outdated };
}

function judgeSymbol(present) {
  const troubles = troublesOf(present);
  const notices = troubles.map(({ sentence }) => sentence);
  if (troubles.length) return { word: troubles[0].word, tone: toneOf(present), notices, outdated: present.silent };
  return present.status === "warming" ? { word: "Warming up", tone: "warn", notices } : { word: "Live", notices };
}

function judgeAll(symbols) {
  const troubled = symbols.filter((entry) => rankOf(entry) < SOUND);
  if (!troubled.length) return { word: "Live", notices: [] };
  const tests = { doubtful: "reason", stale: "silent", late: "late" };
  const counts = Object.entries(tests).map(([word, field]) => [word, troubled.filter((entry) => entry[field]).length]);
  const listed = counts.filter(([, found]) => found).map(([word, found]) => `${found.toLocaleString("en")} ${word}`);
  return {
    word: symbols.every(({ silent }) => silent) ? "Stale" : `${troubled.length.toLocaleString("en")} in trouble`,
    tone: troubled.some(({ reason }) => reason) ? "bad" : "warn",
    notices: [`Of ${count(symbols.length, "symbol")}: ${listed.join(", ")}.`],
  };
}

function unknown(symbol, { symbols, sources }) {
  const letters = (name) => name.toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");
  const wanted = letters(symbol);
  const alike = symbols.map((entry) => entry.symbol).filter((name) => wanted && letters(name).includes(wanted));
  const refuser = sources.find(({ refused }) => Object.hasOwn(refused, symbol));
  return [
    `The daemon has no estimate for a symbol named ${symbol}.`,
    refuser && `${refuser.name} refused it: ${refuser.refused[symbol]}.`,
    alike.length
      ? `Did you mean ${alike.slice(0, MOST_SUGGESTED).join(" or ")}?`
      : "Check the name, or choose one from the list.",
  ];
}

export function hasEnded({ sources }) {
  return sources.length > 0 && sources.every(({ finished }) => finished);
}

/** What is wrong with the daemon as a whole, in sentences. */
function faultsOf({ sources, sinks, backlog, reload_problem: reloadProblem }) {
  const down = [...sources, ...sinks].filter(({ connected, finished }) => !connected && !finished);
  return [
    down.length && `Not connected: ${down.map(({ name }) => name).join(", ")}.`,
    ...sources.map(({ name, finished, problem }) => finished && problem && `${name} broke off: ${problem}.`),
    backlog > BACKLOG_NOTICED && !hasEnded({ sources })
      && `In the last minute the daemon fell up to ${duration(backlog)} behind its sources.`,
    reloadProblem && `The last reload was refused: ${reloadProblem}`,
  ].filter(Boolean);
}
