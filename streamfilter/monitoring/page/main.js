// Joins the daemon's status and stream to the page. The chosen symbol lives in the address, after #symbol=.

import { Charts } from "./charts.js";
import { pollStatus } from "./daemon.js";
import { Figures } from "./figures.js";
import { percent } from "./format.js";
import { withBreaks } from "./history.js";
import { showEstimate } from "./readouts.js";
import { showState } from "./state.js";
import { element } from "./text.js";
import { View } from "./view.js";

// However fast ticks come, the charts are drawn no more often than this.
const FRAME_MS = 100;
// A narrower screen starts with the fewest ticks.
const NARROW_PX = 600;

let status, failure, view;
let inView = [];
let isOutOfDate = true;
const redraw = () => { isOutOfDate = true; };

const figures = new Figures();
const charts = new Charts(element("price-chart"), element("velocity-chart"), () => queueMicrotask(showReadouts));
const byName = new Intl.Collator("en", { numeric: true }).compare;

function showReadouts() {
  showEstimate(charts.pointedAt ?? inView.at(-1), inView);
}

function drawFrame() {
  if (document.hidden) return;
  showState(status, failure, view);
  if (!isOutOfDate) return;
  isOutOfDate = false;
  inView = view?.history.last(Number(element("span").value)) ?? [];
  charts.draw(withBreaks(inView));
  showReadouts();
}

function chooseSymbol() {
  if (!status) return;
  const names = status.symbols.map(({ symbol }) => symbol).sort(byName);
  const symbol = new URLSearchParams(location.hash.slice(1)).get("symbol") || (view?.symbol ?? names[0]);
  if (symbol === undefined) return;
  listSymbols(names.includes(symbol) ? names : [symbol, ...names]);
  if (symbol === view?.symbol) return;
  view?.stream.close();
  view = new View(symbol, status, redraw);
  element("symbol").value = symbol;
  document.title = `${symbol} · streamfilter`;
  redraw();
}

/** The list is rebuilt only if it changed, since that closes it under the pointer. */
function listSymbols(names) {
  const select = element("symbol");
  if (names.length === select.length && names.every((name, at) => name === select.options[at].value)) return;
  const options = document.createDocumentFragment();
  for (const name of names) options.append(new Option(name, name, false, name === view?.symbol));
  select.replaceChildren(options);
}

function onStatus(latest) {
  [status, failure] = [latest, undefined];
  view?.note(status);
  chooseSymbol();
  figures.show(status);
  for (const label of document.querySelectorAll(".level")) label.textContent = percent(status.level);
}

element("symbol").addEventListener("change", ({ target }) => {
  location.hash = new URLSearchParams({ symbol: target.value });
});
if (innerWidth < NARROW_PX) element("span").selectedIndex = 0;
element("span").addEventListener("change", redraw);
addEventListener("hashchange", chooseSymbol);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
setInterval(drawFrame, FRAME_MS);
pollStatus(onStatus, (code) => { failure = { code }; });
