// The numbers above and below the charts.

import { UNKNOWN, clock, count, toResolution, trendLabel } from "./format.js";
import { isJump, isStray } from "./history.js";
import { element, write } from "./text.js";

// A value is shown to about this share of its band's width.
const RESOLUTION = 0.02;

export function showEstimate(estimate, inView) {
  for (const field of ["price", "velocity"]) {
    const [value, low, high] = ["", "_lo", "_hi"].map((end) => estimate?.[field + end] ?? null);
    const resolution = resolutionOf(field, inView);
    write(field, estimate ? toResolution(value, resolution) : UNKNOWN);
    write(`${field}-band`, low === null ? "" : [low, high].map((end) => toResolution(end, resolution)).join(" to "));
  }
  write("trend", estimate ? trendLabel(estimate) : "");
  element("trend").dataset.trend = estimate?.trend ?? "";
  const volatility = estimate?.volatility ?? null;
  write("volatility", volatility === null ? "" : `volatility ${toResolution(volatility, RESOLUTION * volatility)}`);
  write("tick", estimate ? describeTick(estimate) : "");
  const [jumps, strays] = [isJump, isStray].map((test) => inView.filter(test).length);
  write("in-view", [count(inView.length, "tick"), count(jumps, "jump"), count(strays, "stray")].join(", "));
}

/** By the median width in view, so that the number of digits does not change from tick to tick. */
export function resolutionOf(field, estimates) {
  const widths = Float64Array.from(estimates, (each) => each[`${field}_hi`] - each[`${field}_lo`]);
  const known = widths.filter((width) => width > 0).sort();
  return RESOLUTION * known[known.length >> 1];
}

function describeTick(estimate) {
  const { seq, time, observed } = estimate;
  const kind = isStray(estimate) ? "stray" : isJump(estimate) ? "jump" : null;
  const odds = kind ? `, a ${kind} (${Math.round(100 * estimate[kind])}%)` : "";
  return `Tick ${seq.toLocaleString("en")} at ${clock(time)}: ${Number(observed.toPrecision(15))}${odds}`;
}
