// What is drawn on the charts besides their series: doubt, outages, jumps, strays, the trend and zero.

import { isJump, isStray, runs } from "./rows.js";

const SHADE_ALPHA = "26";
const JUMP_LINE_ALPHA = "55";
// In CSS pixels.
const STRAY_RADIUS = 4;
const STRAY_LINE = 1.8;
const TREND_HEIGHT = 5;
const FONT_SIZE = 12;
const NARROWEST_SHADE = 2;
// A venue is named again at its strays after this distance.
const NAMES_APART = 220;

/** A function, so that uPlot asks at each drawing and follows a change between light and dark. */
export function colour(name, alpha = "") {
  return () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim() + alpha;
}

/** Shade where the price was doubtful, and the outages. With `isLabelled`, say which where there is room. */
export function drawStretches(chart, rows, isLabelled) {
  const { ctx, bbox: { left, width, top, height } } = chart;
  const doubts = runs(rows, ({ reason }) => reason && `doubtful: ${reason}`);
  const outages = rows.flatMap(({ at, followsOutage }, place) => (
    followsOutage && place ? [{ label: "no ticks", from: rows[place - 1].at, to: at }] : []
  ));
  for (const [stretches, name] of [[doubts, "doubt"], [outages, "muted"]]) {
    for (const { label, from, to } of stretches) {
      const [start, end] = [Math.max(across(chart, from), left), Math.min(across(chart, to), left + width)];
      if (end < start) continue;
      ctx.fillStyle = colour(name, SHADE_ALPHA)();
      ctx.fillRect(start, top, Math.max(end - start, NARROWEST_SHADE * devicePixelRatio), height);
      const clearOfArrows = top + height - 3 * STRAY_RADIUS * devicePixelRatio;
      if (isLabelled && widthOf(ctx, label) < end - start) write(chart, label, (start + end) / 2, clearOfArrows, name);
    }
  }
}

export function drawJumps(chart, rows) {
  const { top, height } = chart.bbox;
  const lines = rows.filter(isJump).map(({ at }) => [[across(chart, at), top], [across(chart, at), top + height]]);
  stroke(chart, lines, colour("jump", JUMP_LINE_ALPHA));
}

export function drawZero(chart) {
  const { left, width } = chart.bbox;
  const y = chart.valToPos(0, "y", true);
  stroke(chart, [[[left, y], [left + width, y]]], colour("tick"));
}

/** A cross for each. Strays do not stretch the axis, so one that lies beyond it is an arrow at the edge. */
export function drawStrays(chart, rows) {
  const { top, height } = chart.bbox;
  const r = STRAY_RADIUS * devicePixelRatio;
  const lines = rows.filter(isStray).flatMap(({ at, observed }) => {
    const [x, y] = [across(chart, at), chart.valToPos(observed, "y", true)];
    if (y >= top && y <= top + height) return [[[x - r, y - r], [x + r, y + r]], [[x - r, y + r], [x + r, y - r]]];
    const [tip, back] = y < top ? [top, r] : [top + height, -r];
    return [[[x - r, tip + back], [x, tip], [x + r, tip + back]], [[x, tip], [x, tip + 2.5 * back]]];
  });
  stroke(chart, lines, colour("stray"), STRAY_LINE);
}

/** Name the venue beside its strays, wherever that covers no other name. The longest runs choose first. */
export function nameStrays(chart, rows) {
  const { ctx, bbox: { top, height } } = chart;
  const [line, apart] = [FONT_SIZE * devicePixelRatio, NAMES_APART * devicePixelRatio];
  const groups = [];
  for (const { at, observed, venue } of rows.filter((row) => isStray(row) && row.venue)) {
    const [x, y] = [across(chart, at), Math.min(Math.max(chart.valToPos(observed, "y", true), top), top + height)];
    const isNear = (group) => group.venue === venue && x - group[0].x < apart && Math.abs(y - group[0].y) < 2 * line;
    const group = groups.findLast(isNear) ?? groups[groups.push(Object.assign([], { venue })) - 1];
    group.push({ x, y });
  }
  const written = [];
  for (const group of groups.sort((one, other) => other.length - one.length)) {
    const { x, y } = group[group.length >> 1];
    const name = { x, y: y < top + height / 2 ? y + 2.2 * line : y - line, width: widthOf(ctx, group.venue) };
    const covers = (other) => (
      Math.abs(other.x - x) < (other.width + name.width) / 2 + line && Math.abs(other.y - name.y) < line
    );
    if (written.some(covers)) continue;
    written.push(name);
    write(chart, group.venue, x, name.y, "stray");
  }
}

/** A bar along the top while the trend is up, and along the bottom while it is down. */
export function drawTrend(chart, rows) {
  const { top, height } = chart.bbox;
  const inset = (TREND_HEIGHT * devicePixelRatio) / 2;
  for (const [trend, y] of [["up", top + inset], ["down", top + height - inset]]) {
    const bars = runs(rows, (row) => row.trend === trend)
      .map(({ from, to }) => [[across(chart, from), y], [across(chart, to), y]]);
    stroke(chart, bars, colour(trend), TREND_HEIGHT);
  }
}

function across(chart, time) {
  return chart.valToPos(time, "x", true);
}

function widthOf(ctx, text) {
  ctx.font = `600 ${FONT_SIZE * devicePixelRatio}px system-ui, sans-serif`;
  return ctx.measureText(text).width;
}

/** Above `y`, and centred on `x` as far as the chart's edges allow. */
function write({ ctx, bbox: { left, width } }, text, x, y, colourName) {
  const half = widthOf(ctx, text) / 2;
  const middle = Math.max(Math.min(x, left + width - half), left + half);
  Object.assign(ctx, { textAlign: "center", textBaseline: "bottom", lineJoin: "round" });
  ctx.lineWidth = 3 * devicePixelRatio;
  Object.assign(ctx, { fillStyle: colour(colourName)(), strokeStyle: colour("card")() });
  ctx.strokeText(text, middle, y);
  ctx.fillText(text, middle, y);
}

/** Each line is a list of points, in the canvas's pixels. */
function stroke({ ctx }, lines, style, width = 1) {
  ctx.strokeStyle = style();
  ctx.lineWidth = width * devicePixelRatio;
  ctx.beginPath();
  for (const [first, ...rest] of lines) {
    ctx.moveTo(...first);
    for (const point of rest) ctx.lineTo(...point);
  }
  ctx.stroke();
}
