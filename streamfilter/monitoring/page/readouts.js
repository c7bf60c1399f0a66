// The numbers around the charts. The headlines are always the latest, and a past tick is read in a box of its own.

import { UNKNOWN, basisPoints, clock, count, duration, signed, toResolution, trendLabel } from "./format.js";
import { isJump, isStray, straysByVenue } from "./rows.js";
import { element, make, replaceIfChanged, write } from "./text.js";

// A value is shown to about this share of its band's width.
const RESOLUTION = 0.02;

/** `rows` set how many digits are shown. */
export function showLatest(present, rows) {
  const estimate = present?.estimate;
  for (const field of ["price", "velocity"]) {
    const [value, band] = estimate ? valueAndBand(estimate, field, rows) : [UNKNOWN, ""];
    write(field, value);
    write(`${field}-band`, band);
  }
  write("trend", estimate ? trendLabel(estimate) : "");
  element("trend").dataset.trend = estimate?.trend ?? "";
  write("doubt", estimate?.reason ? `doubtful: ${estimate.reason}` : "");
  write("venue-count", estimate ? count(estimate.venue_count, "venue") : "");
  const [volatility, velocity] = ["volatility", "velocity"]
    .map((field) => basisPoints(estimate?.[field] ?? null, estimate?.price));
  write("volatility", volatility === null ? "" : `volatility ${toResolution(volatility, 0.01)} bp/√s`);
  write("velocity-points", velocity === null ? "" : `${signed(velocity, 0.001)} bp/s`);
  write("tick", estimate ? `Latest: tick ${present.seq.toLocaleString("en")} at ${clock(estimate.time)}` : "");
}

export function showInSight(rows, zoom, namesVenues) {
  const ticks = rows.length && rows.at(-1).seq - rows[0].seq + 1;
  const byVenue = [...straysByVenue(rows)].filter(([venue]) => namesVenues && venue);
  const origins = byVenue.length ? ` (${byVenue.map(([venue, strays]) => `${strays} from ${venue}`).join(", ")})` : "";
  const marks = ticks > rows.length
    ? `of which ${rows.length.toLocaleString("en")} are drawn`
    : `${count(rows.filter(isJump).length, "jump")}, ${count(rows.filter(isStray).length, "stray")}${origins}`;
  write("in-view", `${count(ticks, "tick")}, ${marks}`);
  write("past", zoom ? `Showing the past: ${clock(zoom[0])} to ${clock(zoom[1])}` : "");
  element("latest").hidden = !zoom;
}

/** The box lies on the other side from its tick. */
export function showPicked(row, { present, rows, range: [from, to] }) {
  const box = element("picked");
  box.hidden = !row;
  if (!row) return;
  box.dataset.side = row.at > (from + to) / 2 ? "left" : "right";
  const before = present.estimate.time - row.time;
  const past = before > 0 ? `Past tick, ${duration(before)} before the latest` : "Past tick";
  const kind = isStray(row) ? "stray" : isJump(row) ? "jump" : null;
  const odds = kind ? `, ${kind === "stray" ? "set aside as " : ""}a ${kind} (${Math.round(100 * row[kind])}%)` : "";
  const described = (field) => valueAndBand(row, field, rows).filter(Boolean).join(", band ");
  replaceIfChanged(box, [
    make("b", {}, row.seq === present.seq ? "Latest tick" : past),
    ...[
      `Tick ${row.seq.toLocaleString("en")} at ${clock(row.time)}`,
      `${Number(row.observed.toPrecision(15))}${row.venue ? ` from ${row.venue}` : ""}${odds}`,
      `Price ${described("price")}`,
      `Velocity ${described("velocity")}`,
      `${row.reason ? `doubtful: ${row.reason}` : row.status}, ${count(row.venue_count, "venue")}`,
    ].map((line) => make("span", {}, line)),
  ]);
}

/** The median width of a band, or undefined. */
export function usualWidth(field, rows) {
  const widths = Float64Array.from(rows, (row) => row[`${field}_hi`] - row[`${field}_lo`]);
  const known = widths.filter((width) => width > 0).sort();
  return known[known.length >> 1];
}

/** By the usual width, so that the number of digits does not change from tick to tick. */
export function resolutionOf(field, rows) {
  return RESOLUTION * usualWidth(field, rows);
}

function valueAndBand(estimate, field, rows) {
  const resolution = resolutionOf(field, rows);
  const [value, low, high] = ["", "_lo", "_hi"].map((end) => toResolution(estimate[field + end], resolution));
  return [value, low === UNKNOWN ? "" : `${low} to ${high}`];
}
