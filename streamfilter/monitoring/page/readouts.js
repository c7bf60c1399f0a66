// The numbers above and below the charts.

import { UNKNOWN, clock, count, toResolution } from "./format.js";
import { isJump } from "./history.js";
import { write } from "./text.js";

// A value is shown to about this share of its band's width.
const RESOLUTION = 0.02;

export function showEstimate(estimate, inView) {
  for (const field of ["price", "velocity"]) {
    const [value, low, high] = ["", "_lo", "_hi"].map((end) => estimate?.[field + end] ?? null);
    const resolution = RESOLUTION * typicalWidth(field, inView);
    write(field, estimate ? toResolution(value, resolution) : UNKNOWN);
    write(`${field}-band`, low === null ? "" : [low, high].map((end) => toResolution(end, resolution)).join(" to "));
  }
  write("tick", estimate ? describeTick(estimate) : "");
  write("in-view", `${count(inView.length, "tick")}, ${count(inView.filter(isJump).length, "jump")}`);
}

/** The median over the view, so that the number of digits does not change from tick to tick. */
function typicalWidth(field, estimates) {
  const widths = Float64Array.from(estimates, (each) => each[`${field}_hi`] - each[`${field}_lo`]);
  const known = widths.filter((width) => width > 0).sort();
  return known[known.length >> 1];
}

function describeTick(estimate) {
  const { seq, time, observed, jump } = estimate;
  const odds = isJump(estimate) ? `, a jump (${Math.round(100 * jump)}%)` : "";
  return `Tick ${seq.toLocaleString("en")} at ${clock(time)}: ${Number(observed.toPrecision(15))}${odds}`;
}
