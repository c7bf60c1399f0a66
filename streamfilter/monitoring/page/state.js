// Whether what the page shows can be trusted, in a word and a sentence.

import { duration } from "./format.js";
import { element, write } from "./text.js";

// A symbol is stale after this many of its usual gaps between ticks, within these bounds in seconds.
const STALE_GAPS = 20;
const STALE_SOONEST = 10;
const STALE_LATEST = 300;
// A shorter backlog, in seconds, is not worth a notice.
const BACKLOG_NOTICED = 2;
const UNAUTHORISED = 401;
const ENDED = { word: "Ended", tone: "", notice: "Every source has ended. These are the last estimates." };

/** `failure` is the last failed request for the status, until one succeeds. `view` is null on the overview. */
export function showState(status, failure, view) {
  const { word, tone, notice = "", outdated = false } = judge(status, failure, view);
  write("state", word);
  write("notice", notice);
  element("notice").hidden = !notice;
  element("state").dataset.tone = element("notice").dataset.tone = tone;
  document.body.classList.toggle("outdated", outdated);
  document.body.classList.toggle("unreachable", Boolean(failure));
}

function judge(status, failure, view) {
  if (failure?.code === UNAUTHORISED) {
    const notice = "The daemon wants its token. Open this page with ?token=TOKEN after its address.";
    return { word: "Signed out", tone: "bad", notice, outdated: true };
  }
  if (failure) {
    const notice = "The daemon does not answer, so nothing here is current. Trying again.";
    return { word: "Reconnecting", tone: "bad", notice, outdated: true };
  }
  if (!status) return { word: "Connecting", tone: "" };
  if (view) return judgeSymbol(status, view);
  if (hasEnded(status)) return ENDED;
  if (!status.symbols.length) return { word: "Waiting", tone: "warn", notice: `No tick has come yet.${faults(status)}` };
  const notice = faults(status).trim();
  return { word: "Live", tone: notice ? "warn" : "good", notice };
}

function judgeSymbol(status, { symbol, stream, history, age, isNew }) {
  if (!stream.isOpen) {
    if (isNew) return { word: "Connecting", tone: "" };
    const notice = "The stream of estimates is closed. Trying again. If this lasts, see limits.viewers, "
      + "and behind a proxy http.origins.";
    return { word: "Reconnecting", tone: "bad", notice, outdated: true };
  }
  const faulty = faults(status);
  if (!history.latest) return { word: "Waiting", tone: "warn", notice: `No tick of ${symbol} has come yet.${faulty}` };
  if (hasEnded(status)) return ENDED;
  if (age > Math.min(Math.max(STALE_GAPS * history.usualGap, STALE_SOONEST), STALE_LATEST)) {
    const since = Number.isFinite(age) ? `for ${duration(Math.floor(age))}` : "lately";
    return { word: "Stale", tone: "warn", notice: `No tick of ${symbol} ${since}.${faulty}`, outdated: true };
  }
  const word = history.latest.status === "warming" ? "Warming up" : "Live";
  return { word, tone: faulty || word !== "Live" ? "warn" : "good", notice: faulty.trim() };
}

function hasEnded({ sources }) {
  return sources.length > 0 && sources.every(({ finished }) => finished);
}

/** What is wrong with the daemon as a whole: sentences that each begin with a space, or nothing. */
function faults({ sources, sinks, backlog, reload_problem: reloadProblem }) {
  const down = [...sources, ...sinks].filter(({ connected, finished }) => !connected && !finished);
  return [
    down.length && ` Not connected: ${down.map(({ name }) => name).join(", ")}.`,
    backlog > BACKLOG_NOTICED && ` In the last minute the daemon fell up to ${duration(backlog)} behind its sources.`,
    reloadProblem && ` The last reload was refused: ${reloadProblem}`,
  ].filter(Boolean).join("");
}
