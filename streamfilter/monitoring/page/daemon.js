// Requests to the daemon.

const POLL_MS = 1000;
const TIMEOUT_MS = 10_000;
// The status lists every symbol, so a daemon with thousands is asked less often.
const POLL_MS_PER_SYMBOL = 0.5;

/** Gives `{ answer }`, or else `{ failure }` with the HTTP `code`, which is null if nothing came. */
export async function ask(route, query = {}) {
  try {
    const response = await fetch(`${route}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    return response.ok ? { answer: await response.json() } : { failure: { code: response.status } };
  } catch {
    return { failure: { code: null } };
  }
}

/** Calls `onResult` with what `ask` gives for /status, for as long as the page is open. */
export async function pollStatus(onResult) {
  const result = await ask("status");
  setTimeout(pollStatus, POLL_MS + POLL_MS_PER_SYMBOL * (result.answer?.symbols.length ?? 0), onResult);
  onResult(result);
}
