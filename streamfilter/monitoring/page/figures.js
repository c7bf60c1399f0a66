// The side panel: latency, tick rate, band coverage and connections, over all symbols.

import { UNKNOWN, count, duration, percent } from "./format.js";
import { element, make, replaceIfChanged, write } from "./text.js";

const RATE_SECONDS = 10;
const LATENCY_SECONDS = 60;

/** The daemon's counts are totals, so recent figures are differences from the ones kept here. */
export class Figures {
  #past = [];

  show(status) {
    const { uptime, filtered, latency } = status;
    // Its start, with nothing counted, is the first point known of any daemon.
    if (!(uptime >= this.#past.at(-1)?.uptime)) this.#past = [{ uptime: 0, filtered: 0, counts: [] }];
    showRate(status, this.#since(uptime - RATE_SECONDS));
    showLatency(latency, this.#since(uptime - LATENCY_SECONDS));
    showCoverage(status);
    showLinks(status);
    this.#past = this.#past.filter((past) => past.uptime > Math.max(uptime - LATENCY_SECONDS, 0));
    this.#past.push({ uptime, filtered, counts: latency.counts });
  }

  #since(uptime) {
    return this.#past.find((past) => past.uptime >= uptime) ?? this.#past.at(-1);
  }
}

function showRate({ uptime, filtered, strays, symbols }, past) {
  const rate = (filtered - past.filtered) / (uptime - past.uptime);
  write("rate", `${rate.toLocaleString("en", { maximumFractionDigits: rate < 10 ? 1 : 0 })}/s`);
  write("rate-detail", `over ${count(symbols.length, "symbol")}\n${count(filtered, "tick")}, ${count(strays, "stray")}`);
}

function showLatency({ bounds, counts }, past) {
  const recent = counts.map((total, bucket) => total - (past.counts[bucket] ?? 0));
  write("latency", quantile(0.5, bounds, recent));
  write("latency-detail", `median; p99 ${quantile(0.99, bounds, recent)}\narrival to publish`);
}

/** As text. It is interpolated within its bucket, as Prometheus does. */
function quantile(share, bounds, counts) {
  let rank = share * counts.reduce((sum, each) => sum + each, 0);
  if (rank === 0) return UNKNOWN;
  for (const [bucket, high] of bounds.entries()) {
    const low = bounds[bucket - 1] ?? 0;
    if (rank <= counts[bucket]) return duration(low + ((high - low) * rank) / counts[bucket]);
    rank -= counts[bucket];
  }
  return `over ${duration(bounds.at(-1))}`;
}

function showCoverage({ forecasts, forecast_misses: misses, level }) {
  write("coverage", forecasts ? `${(100 * (1 - misses / forecasts)).toFixed(1)}%` : UNKNOWN);
  const found = forecasts ? `of ${count(forecasts, "tick")} fell in their forecast band` : "No symbol is warm yet";
  write("coverage-detail", `${found}. The aim is ${percent(level)}.`);
}

function showLinks({ sources, sinks }) {
  const rows = [
    ...sources.map((source) => linkRow("Source", source, sourceFacts(source))),
    ...sinks.map((sink) => linkRow("Sink", sink, sinkFacts(sink))),
  ];
  replaceIfChanged(element("links"), rows);
}

function sourceFacts({ dropped, refused }) {
  return [
    ...Object.entries(dropped).map(([reason, ticks]) => `${count(ticks, "tick")} dropped: ${reason}`),
    ...Object.entries(refused).map(([symbol, why]) => `${symbol} refused: ${why}`),
  ];
}

function sinkFacts({ queued, superseded, failed }) {
  return [
    queued && `${count(queued, "estimate")} waiting`,
    superseded && `${count(superseded, "estimate")} superseded`,
    failed && `${count(failed, "estimate")} failed`,
  ];
}

function linkRow(kind, { name, connected, finished, problem, reconnects }, facts) {
  const [tone, state] = finished ? ["", "ended"] : connected ? ["good", "connected"] : ["bad", "down"];
  const lines = [`${kind}, ${state}`, problem, reconnects && count(reconnects, "reconnect"), ...facts];
  const row = make("li", {}, make("span", { className: "dot" }, name), make("p", {}, lines.filter(Boolean).join("\n")));
  row.dataset.tone = tone;
  return row;
}
