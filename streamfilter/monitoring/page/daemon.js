// The two links to the daemon: /stream and /status. Each keeps trying for as long as the page is open.

const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 5000;
const POLL_MS = 1000;
const STATUS_TIMEOUT_MS = 5000;
// The status lists every symbol, so a daemon with thousands is asked less often.
const POLL_MS_PER_SYMBOL = 0.5;

/** One symbol's estimates. `onEstimate(estimate, isFirst)` is told when a connection's history starts. */
export class Stream {
  #url;
  #onEstimate;
  #listening;
  #socket;
  #timer;
  #retryMs = FIRST_RETRY_MS;

  constructor(symbol, onEstimate) {
    this.#url = new URL(`stream?${new URLSearchParams({ symbol, history: 1 })}`, location.href);
    this.#url.protocol = location.protocol.replace("http", "ws");
    this.#onEstimate = onEstimate;
    this.open();
  }

  get isOpen() {
    return this.#socket.readyState === WebSocket.OPEN;
  }

  open() {
    this.close();
    this.#socket = new WebSocket(this.#url);
    this.#listening = new AbortController();
    const options = { signal: this.#listening.signal };
    let isFirst = true;
    this.#socket.addEventListener("message", ({ data }) => {
      this.#onEstimate(JSON.parse(data), isFirst);
      this.#retryMs = FIRST_RETRY_MS;
      isFirst = false;
    }, options);
    this.#socket.addEventListener("close", () => this.#retry(), options);
  }

  close() {
    clearTimeout(this.#timer);
    this.#listening?.abort();
    this.#socket?.close();
  }

  #retry() {
    this.#timer = setTimeout(() => this.open(), this.#retryMs * (0.5 + Math.random() / 2));
    this.#retryMs = Math.min(2 * this.#retryMs, LONGEST_RETRY_MS);
  }
}

/** Calls `onStatus(status)`, or `onFailure(code)` with the HTTP code, which is null if no answer came. */
export async function pollStatus(onStatus, onFailure) {
  const { status, code } = await fetchStatus();
  const pause = POLL_MS + POLL_MS_PER_SYMBOL * (status?.symbols.length ?? 0);
  setTimeout(pollStatus, pause, onStatus, onFailure);
  if (status) onStatus(status);
  else onFailure(code);
}

async function fetchStatus() {
  try {
    const answer = await fetch("status", { signal: AbortSignal.timeout(STATUS_TIMEOUT_MS) });
    return answer.ok ? { status: await answer.json() } : { code: answer.status };
  } catch {
    return { code: null };
  }
}
