// Joins the daemon's status and stream to the page. A symbol in the address, after #symbol=, opens its charts.

import { Charts } from "./charts.js";
import { pollStatus } from "./daemon.js";
import { Figures } from "./figures.js";
import { percent } from "./format.js";
import { withBreaks } from "./history.js";
import { Overview, byName } from "./overview.js";
import { resolutionOf, showEstimate } from "./readouts.js";
import { showState } from "./state.js";
import { element } from "./text.js";
import { showVenues } from "./venues.js";
import { View } from "./view.js";

// However fast ticks come, the charts are drawn no more often than this.
const FRAME_MS = 100;
// A narrower screen starts with the fewest ticks.
const NARROW_PX = 600;

let status, failure;
let view = null;
let inView = [];
let isOutOfDate = true;
const redraw = () => { isOutOfDate = true; };

const figures = new Figures();
const charts = new Charts(element("price-chart"), element("velocity-chart"), () => queueMicrotask(showReadouts));
const overview = new Overview();

function showReadouts() {
  showEstimate(charts.pointedAt ?? inView.at(-1), inView);
}

function drawFrame() {
  if (document.hidden) return;
  showState(status, failure, view);
  if (!view || !isOutOfDate) return;
  isOutOfDate = false;
  inView = view.history.last(Number(element("span").value));
  charts.draw(withBreaks(inView));
  showReadouts();
  showVenues(view.venues, resolutionOf("price", inView));
}

/** Show what the address asks for: one symbol's charts, or else the overview. */
function route() {
  if (!status) return;
  const symbol = new URLSearchParams(location.hash.slice(1)).get("symbol") || undefined;
  if (symbol !== view?.symbol) {
    view?.stream.close();
    view = symbol ? new View(symbol, status, redraw) : null;
    document.title = symbol ? `${symbol} · streamfilter` : "streamfilter";
    document.body.dataset.view = symbol ? "symbol" : "overview";
  }
  if (!view) return overview.show(status.symbols);
  const names = status.symbols.map((entry) => entry.symbol).sort(byName);
  listSymbols(names.includes(symbol) ? names : [symbol, ...names]);
  redraw();
}

/** The list is rebuilt only if it changed, since that closes it under the pointer. */
function listSymbols(names) {
  const select = element("symbol");
  if (names.length !== select.length || names.some((name, at) => name !== select.options[at].value)) {
    select.replaceChildren(...names.map((name) => new Option(name, name)));
  }
  if (select.value !== view.symbol) select.value = view.symbol;
}

function onStatus(latest) {
  [status, failure] = [latest, undefined];
  view?.note(status);
  route();
  figures.show(status);
  for (const label of document.querySelectorAll(".level")) label.textContent = percent(status.level);
}

element("symbol").addEventListener("change", ({ target }) => {
  location.hash = new URLSearchParams({ symbol: target.value });
});
if (innerWidth < NARROW_PX) element("span").selectedIndex = 0;
element("span").addEventListener("change", redraw);
addEventListener("hashchange", route);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
setInterval(drawFrame, FRAME_MS);
pollStatus(onStatus, (code) => { failure = { code }; });
