// Joins the daemon's answers to the page. A symbol in the address, after #symbol=, opens its charts.

import { addressOf, remember, setting } from "./address.js";
import { Charts } from "./charts.js";
import { Controls } from "./controls.js";
import { pollStatus } from "./daemon.js";
import { Figures } from "./figures.js";
import { percent } from "./format.js";
import { Overview, byName } from "./overview.js";
import { resolutionOf, showInSight, showLatest, showPicked } from "./readouts.js";
import { UNAUTHORISED, hasEnded, showState } from "./state.js";
import { element, write } from "./text.js";
import { showVenues } from "./venues.js";
import { View } from "./view.js";

// A narrower screen starts with the fewest ticks.
const NARROW_PX = 600;

let status, failure;
let view = null;
let isDrawingDue = false;

const figures = new Figures();
const overview = new Overview();
const charts = new Charts(element("price-chart"), element("velocity-chart"));
const controls = new Controls(charts.plots, redraw);

function redraw() {
  if (!isDrawingDue) requestAnimationFrame(draw);
  isDrawingDue = true;
}

function draw() {
  isDrawingDue = false;
  showState(status, failure, view);
  if (!view) return;
  const { present, rows, inSight, zoom } = view;
  const venues = present?.venues ?? [];
  const { picked, selection } = controls;
  charts.draw(rows, view.range, { namesVenues: venues.length > 0, picked, selection });
  showLatest(present, rows);
  showInSight(inSight, zoom, venues.length > 0);
  showPicked(picked, view);
  showVenues(venues, resolutionOf("price", rows));
}

/** Show what the address asks for: one symbol's charts, or else the overview. */
function route() {
  const [symbol, before] = [setting("symbol"), view?.symbol];
  const wasInside = element("main").contains(document.activeElement) || document.activeElement === element("back");
  view?.close();
  view = symbol ? new View(symbol, chosenTicks(), chosenZoom(), redraw) : null;
  controls.show(view);
  document.title = symbol ? `${symbol} · streamfilter` : "streamfilter";
  document.body.dataset.view = symbol ? "symbol" : "overview";
  write("name", symbol);
  element("back").href = addressOf("");
  overview.followAddress();
  showStatus();
  // What had the focus is now hidden.
  if (wasInside && view) element("price-chart").focus({ preventScroll: true });
  else if (wasInside) overview.focus(before);
}

/** Unless the address says otherwise, a replay that has ended is shown whole. */
function chosenTicks() {
  const select = element("span");
  select.value = setting("last");
  if (!select.value) select.value = hasEnded(status) ? "0" : innerWidth < NARROW_PX ? "200" : "500";
  return Number(select.value);
}

function chosenZoom() {
  const [from, to] = ["from", "to"].map((name) => parseFloat(setting(name)));
  return Number.isFinite(to - from) && from < to ? [from, to] : null;
}

function showStatus() {
  if (view) listSymbols(status.symbols.map(({ symbol }) => symbol).sort(byName));
  else overview.show(status.symbols);
  redraw();
}

/** The list is rebuilt only if it changed, since that closes it under the pointer. */
function listSymbols(known) {
  const [select, names] = [element("symbol"), known.includes(view.symbol) ? known : [view.symbol, ...known]];
  if (names.length !== select.length || names.some((name, at) => name !== select.options[at].value)) {
    select.replaceChildren(...names.map((name) => new Option(name, name)));
  }
  if (select.value !== view.symbol) select.value = view.symbol;
}

function onStatus(result) {
  const isFirst = !status;
  [status, failure] = [result.answer ?? status, result.failure];
  // The token has changed. The same address now gives the form to sign in.
  if (failure?.code === UNAUTHORISED && !isFirst) location.reload();
  if (failure) return redraw();
  if (isFirst) route();
  else showStatus();
  figures.show(status);
  for (const label of document.querySelectorAll(".level")) label.textContent = percent(status.level);
  // Here and not at each step of a zoom, since browsers limit how often an address may change.
  if (view?.symbol === setting("symbol")) remember({ from: view.zoom?.[0] ?? "", to: view.zoom?.[1] ?? "" });
}

element("symbol").addEventListener("change", ({ target }) => { location.hash = addressOf(target.value); });
element("span").addEventListener("change", ({ target }) => {
  remember({ last: target.value });
  view.follow(Number(target.value));
});
addEventListener("hashchange", () => status && route());
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => charts.repaint());
pollStatus(onStatus);
