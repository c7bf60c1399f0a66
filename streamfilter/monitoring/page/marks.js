// What is drawn on the charts besides their series: jumps, strays, the trend, and the line of zero velocity.

import { isJump, isStray } from "./history.js";

const JUMP_LINE_ALPHA = "55";
// In CSS pixels.
const STRAY_RADIUS = 4;
const STRAY_LINE = 1.8;
const TREND_HEIGHT = 5;

/** A function, so that uPlot asks at each drawing and follows a change between light and dark. */
export function colour(name, alpha = "") {
  return () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim() + alpha;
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

/** A bar along the top while the trend is up, and along the bottom while it is down. */
export function drawTrend(chart, rows) {
  const { top, height } = chart.bbox;
  const inset = (TREND_HEIGHT * devicePixelRatio) / 2;
  for (const [trend, y] of [["up", top + inset], ["down", top + height - inset]]) {
    const bars = [];
    rows.forEach((row, index) => {
      if (row.trend !== trend) return;
      if (rows[index - 1]?.trend !== trend) bars.push([[across(chart, row.at), y]]);
      bars.at(-1)[1] = [across(chart, (rows[index + 1] ?? row).at), y];
    });
    stroke(chart, bars, colour(trend), TREND_HEIGHT);
  }
}

function across(chart, time) {
  return chart.valToPos(time, "x", true);
}

/** Each line is a list of points, in the canvas's pixels. */
function stroke({ ctx }, lines, style, width = 1) {
  ctx.save();
  ctx.strokeStyle = style();
  ctx.lineWidth = width * devicePixelRatio;
  ctx.beginPath();
  for (const [first, ...rest] of lines) {
    ctx.moveTo(...first);
    for (const point of rest) ctx.lineTo(...point);
  }
  ctx.stroke();
  ctx.restore();
}
