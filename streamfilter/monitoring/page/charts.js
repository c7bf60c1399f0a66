// The price and velocity charts, which share a time axis. uPlot is a global.

import { toResolution } from "./format.js";
import { colour, drawJumps, drawStrays, drawStretches, drawTrend, drawZero, nameStrays } from "./marks.js";
import { usualWidth } from "./readouts.js";
import { isJump, isStray, withBreaks } from "./rows.js";
import { make } from "./text.js";

const FONT = "12px system-ui, sans-serif";
const BAND_ALPHA = "38";
const LABEL_MARGIN = 12;
const DAY = 86400;
// Room above and below the series, as a share of their range.
const VALUE_MARGIN = 0.1;
// A band stretches the axis by no more than so many of its usual widths.
const WIDEST_BAND = 2;
// With so few rows in sight, each tick is a larger dot.
const FEW_ROWS = 100;
// More jumps than this would hide the price, and are marked only once the charts are zoomed in.
const MOST_JUMPS = 40;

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
  #range = [null, null];
  #namesVenues = false;
  #marksJumps = true;
  #overlays = {};
  #labelWidths = { price: 0, velocity: 0 };

  constructor(priceBox, velocityBox) {
    const dots = { paths: () => null, points: { show: true, size: 3.5, width: 0, fill: colour("tick") } };
    const ring = { show: true, size: 12, width: 2, stroke: colour("jump"), fill: "transparent" };
    const rings = { paths: () => null, points: ring };
    this.#price = this.#chart(priceBox, "price", { under: [dots], over: [rings], dated: false });
    this.#velocity = this.#chart(velocityBox, "velocity", { under: [], over: [], dated: true });
  }

  /** The areas within the axes. */
  get plots() {
    return [this.#price.over, this.#velocity.over];
  }

  /** `range` and `selection` are pairs of times. `picked` is the row that is being read. */
  draw(rows, range, { namesVenues, picked, selection }) {
    const isSameStretch = rows === this.#rows && String(range) === String(this.#range);
    const isAsBefore = isSameStretch && namesVenues === this.#namesVenues;
    [this.#rows, this.#range, this.#namesVenues] = [rows, range, namesVenues];
    if (!isAsBefore) this.repaint();
    const share = (time) => `${(100 * (time - range[0])) / (range[1] - range[0])}%`;
    for (const { cursor, selected } of Object.values(this.#overlays)) {
      [cursor.hidden, selected.hidden] = [!picked, !selection];
      if (picked) cursor.style.left = share(picked.at);
      if (selection) selected.style.inset = `0 calc(100% - ${share(selection[1])}) 0 ${share(selection[0])}`;
    }
  }

  repaint() {
    const rows = withBreaks(this.#rows);
    const column = (field) => rows.map((row) => row[field] ?? null);
    this.#marksJumps = rows.filter(isJump).length <= MOST_JUMPS;
    const jumps = rows.map((row) => (this.#marksJumps && isJump(row) ? row.observed : null));
    const ticks = rows.map((row) => (isStray(row) ? null : (row.observed ?? null)));
    this.#price.series[3].points.size = rows.length < FEW_ROWS ? 6 : 3.5;
    this.#price.setData([...["at", "price_hi", "price_lo"].map(column), ticks, column("price"), jumps]);
    this.#velocity.setData(["at", "velocity_hi", "velocity_lo", "velocity"].map(column));
  }

  #chart(box, name, { under, over, dated }) {
    const edge = { stroke: "transparent", width: 0, points: { show: false } };
    const line = { stroke: colour(name), width: 1.6, points: { show: false } };
    const options = {
      width: 0, // The box is hidden at first. `#layOut` sets the size when it shows.
      height: 0,
      padding: [8, 28, 0, 0],
      pxAlign: false,
      legend: { show: false },
      cursor: { show: false },
      scales: { x: { range: () => this.#range }, y: { range: () => valueRange(name, this.#rows) } },
      series: [{}, edge, { ...edge }, ...under, line, ...over],
      bands: [{ series: [1, 2], fill: colour(name, BAND_ALPHA) }],
      axes: [timeAxis(dated), valueAxis((chart, labels) => this.#axisWidth(name, chart, labels))],
      hooks: {
        drawAxes: [(chart) => this.#drawMarks(chart, [(...both) => drawStretches(...both, name === "price")])],
        draw: [(chart) => this.#drawMarks(chart, this.#marksOf(name))],
      },
    };
    const chart = new uPlot(options, [], box);
    const [cursor, selected] = ["cursor", "selected"].map((className) => make("div", { className, hidden: true }));
    chart.over.append(cursor, selected);
    this.#overlays[name] = { cursor, selected };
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

  #marksOf(name) {
    const own = name === "velocity" ? [drawZero, drawTrend] : [drawStrays, this.#namesVenues && nameStrays];
    return [this.#marksJumps && drawJumps, ...own].filter(Boolean);
  }

  /** Marks are cut off at the two ends of the time axis. */
  #drawMarks(chart, marks) {
    if (!this.#rows.length) return;
    const { ctx, bbox } = chart;
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, 0, bbox.width, ctx.canvas.height);
    ctx.clip();
    for (const drawMark of marks) drawMark(chart, this.#rows);
    ctx.restore();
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

/** Strays do not count, nor does a band that has widened to reach them. The velocity's axis holds zero. */
function valueRange(name, rows) {
  const reach = WIDEST_BAND * usualWidth(name, rows.filter((row) => !isStray(row)));
  const values = rows.flatMap((row) => {
    const value = row[name];
    if (value === null) return [];
    const [low, high] = ["_lo", "_hi"].map((end) => row[name + end] ?? value);
    const band = [Math.max(low, value - reach), Math.min(high, value + reach)];
    return [value, ...band, name === "velocity" ? 0 : isStray(row) ? value : row.observed];
  }).filter(Number.isFinite);
  if (!values.length) return [null, null];
  const [low, high] = [Math.min, Math.max].map((extreme) => values.reduce((one, other) => extreme(one, other)));
  const isFlat = high - low <= 1e-12 * Math.abs(high);
  const margin = isFlat ? 1e-3 * Math.abs(high) || 1 : VALUE_MARGIN * (high - low);
  return [low - margin, high + margin];
}
