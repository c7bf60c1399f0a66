// The price and velocity charts, which share a time axis and a cursor. uPlot is a global.

import { toResolution } from "./format.js";
import { isJump, isStray } from "./history.js";
import { colour, drawJumps, drawStrays, drawTrend, drawZero } from "./marks.js";

const FONT = "12px system-ui, sans-serif";
const BAND_ALPHA = "38";
const LABEL_MARGIN = 12;
const DAY = 86400;
// Room above and below the series, as a share of their range.
const VALUE_MARGIN = 0.1;

// Each row: the least step in seconds, and its label. Then the second line: on a new year, month or day.
const DATE = "\n{D} {MMM} {YYYY}";
const TIME_LABELS = [
  [365 * DAY, "{YYYY}", null, null, null],
  [28 * DAY, "{MMM}", "\n{YYYY}", null, null],
  [DAY, "{D} {MMM}", "\n{YYYY}", null, null],
  [60, "{HH}:{mm}", DATE, DATE, DATE],
  [1, "{HH}:{mm}:{ss}", DATE, DATE, DATE],
  [0.001, "{mm}:{ss}.{fff}", DATE, DATE, DATE],
].map((row) => [...row, null, null, null, 1]);

const withoutSecondLine = ([step, label]) => [step, label, null, null, null, null, null, null, 1];

export class Charts {
  #price;
  #velocity;
  #rows = [];
  #labelWidths = { price: 0, velocity: 0 };

  /** `onCursor()` is called when `pointedAt` may have changed. */
  constructor(priceBox, velocityBox, onCursor) {
    const dots = { paths: () => null, points: { show: true, size: 3.5, width: 0, fill: colour("tick") } };
    const ring = { show: true, size: 12, width: 2, stroke: colour("jump"), fill: "transparent" };
    const rings = { paths: () => null, points: ring };
    this.#price = this.#chart(priceBox, "price", { under: [dots], over: [rings], dated: false, onCursor });
    this.#velocity = this.#chart(velocityBox, "velocity", { under: [], over: [], dated: true, onCursor });
  }

  /** The estimate under the pointer, if there is one. */
  get pointedAt() {
    const row = this.#rows[this.#price.cursor.idx];
    return row?.seq ? row : undefined;
  }

  draw(rows) {
    this.#rows = rows;
    const column = (field) => rows.map((row) => row[field] ?? null);
    const jumps = rows.map((row) => (isJump(row) ? row.observed : null));
    const ticks = rows.map((row) => (isStray(row) ? null : (row.observed ?? null)));
    this.#price.setData([...["at", "price_hi", "price_lo"].map(column), ticks, column("price"), jumps]);
    this.#velocity.setData(["at", "velocity_hi", "velocity_lo", "velocity"].map(column));
  }

  #chart(box, name, { under, over, dated, onCursor }) {
    const edge = { stroke: "transparent", width: 0, points: { show: false } };
    const line = { stroke: colour(name), width: 1.6, points: { show: false } };
    const priceRange = (chart) => paddedRange(chart, ...priceExtent(this.#rows));
    const options = {
      width: 0, // The box is hidden at first. `#layOut` sets the size when it shows.
      height: 0,
      padding: [8, 20, 0, 0],
      pxAlign: false,
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: false, y: false }, sync: { key: "time" } },
      scales: { x: { range: timeRange }, y: { range: name === "velocity" ? rangeAroundZero : priceRange } },
      series: [{}, edge, { ...edge }, ...under, line, ...over],
      bands: [{ series: [1, 2], fill: colour(name, BAND_ALPHA) }],
      axes: [timeAxis(dated), valueAxis((chart, labels) => this.#axisWidth(name, chart, labels))],
      hooks: { setCursor: [onCursor], draw: [(chart) => this.#drawMarks(name, chart)] },
    };
    const chart = new uPlot(options, [], box);
    new ResizeObserver(() => this.#layOut()).observe(box);
    return chart;
  }

  #layOut() {
    for (const chart of [this.#price, this.#velocity]) {
      const { clientWidth: width, clientHeight: height } = chart.root.parentElement;
      if (width) chart.setSize({ width, height });
    }
  }

  /** Both take the wider one's width, so that their times line up. */
  #axisWidth(name, chart, labels) {
    const widest = () => Math.ceil(Math.max(...Object.values(this.#labelWidths)));
    const before = widest();
    if (labels) this.#labelWidths[name] = textWidth(chart, labels);
    if (widest() !== before) requestAnimationFrame(() => this.#layOut());
    return widest() + LABEL_MARGIN;
  }

  #drawMarks(name, chart) {
    if (!this.#rows.length) return;
    const marks = name === "price" ? [drawJumps, drawStrays] : [drawJumps, drawZero, drawTrend];
    for (const drawMark of marks) drawMark(chart, this.#rows);
  }
}

function textWidth({ ctx }, labels) {
  ctx.save();
  ctx.font = FONT;
  const width = Math.max(0, ...labels.map((label) => ctx.measureText(label).width));
  ctx.restore();
  return width;
}

function axis() {
  return { font: FONT, stroke: colour("muted"), grid: { stroke: colour("grid"), width: 1 }, ticks: { show: false } };
}

function timeAxis(dated) {
  const values = dated ? TIME_LABELS : TIME_LABELS.map(withoutSecondLine);
  return { ...axis(), values, space: 80, size: dated ? 40 : 22, lineGap: 1.3 };
}

function valueAxis(size) {
  // Steps of 1, 2 and 5 for every scale that the filter accepts.
  const incrs = (_chart, _axis, low, high) => {
    const power = Math.floor(Math.log10(high - low)) - 2;
    return [0, 1, 2, 3].flatMap((up) => [1, 2, 5].map((digit) => Number(`${digit}e${power + up}`)));
  };
  const splits = (_chart, _axis, low, high, step) => {
    const first = Math.ceil(low / step);
    return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
  };
  const values = (_chart, marks, _axis, _space, step) => marks.map((mark) => toResolution(mark, step));
  return { ...axis(), incrs, splits, values, size, space: 22 };
}

/** It ends past the last tick, or uPlot would stop at the first of several that share that time. */
function timeRange({ data: [times] }) {
  if (!times?.length) return [null, null];
  const span = Math.max(times.at(-1) - times[0], 1);
  return [times.at(-1) - 1.005 * span, times.at(-1) + 0.01 * span];
}

/** Of a stray, only the filtered price counts: its tick is far off, and its band is wide while it is in doubt. */
function priceExtent(rows) {
  const values = rows
    .flatMap((row) => (isStray(row) ? [row.price] : [row.price, row.observed, row.price_lo, row.price_hi]))
    .filter(Number.isFinite);
  return values.length ? [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))] : [null, null];
}

function paddedRange(_chart, low, high) {
  if (low === null) return [null, null];
  const isFlat = high - low <= 1e-12 * Math.abs(high);
  const margin = isFlat ? 1e-3 * Math.abs(high) || 1 : VALUE_MARGIN * (high - low);
  return [low - margin, high + margin];
}

function rangeAroundZero(chart, low, high) {
  return low === null ? [null, null] : paddedRange(chart, Math.min(low, 0), Math.max(high, 0));
}
