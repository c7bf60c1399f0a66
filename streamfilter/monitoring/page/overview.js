// The table of all symbols, with those in trouble first. It grows as it is scrolled, so thousands do not slow it.

import { addressOf, remember, setting } from "./address.js";
import { age, basisPoints, count, signed, toResolution, trendLabel } from "./format.js";
import { element, make, setChildren, setText, write } from "./text.js";
import { rankOf, toneOf, troublesOf } from "./trouble.js";

const ROWS_AT_ONCE = 100;
// A price is shown to this share of itself: a tenth of a basis point.
const PRICE_RESOLUTION = 1e-5;
const TREND_ORDER = { down: -1, flat: 0, up: 1 };

export const byName = new Intl.Collator("en", { numeric: true }).compare;

// In the order of the table's headings: the value to sort by, and the cell's text.
const COLUMNS = {
  price: [(entry) => entry.price, (price) => toResolution(price, PRICE_RESOLUTION * Math.abs(price))],
  trend: [(entry) => (entry.status === "warming" ? null : TREND_ORDER[entry.trend]), (_, entry) => trendLabel(entry)],
  velocity: [(entry) => basisPoints(entry.velocity, entry.price), (points) => signed(points, 0.001)],
  volatility: [(entry) => basisPoints(entry.volatility, entry.price), (points) => toResolution(points, 0.01)],
  venues: [(entry) => entry.venue_count, String],
  age: [(entry) => entry.age, age],
  strays: [(entry) => entry.strays, (strays) => strays.toLocaleString("en")],
};

export class Overview {
  #entries = new Map();
  #listed = [];
  #rows = new Map();
  #mostRows = ROWS_AT_ONCE;
  #sort;
  #isPointedAt = false;

  constructor() {
    element("search").addEventListener("input", ({ target }) => this.#change({ search: target.value }));
    for (const heading of headings()) heading.addEventListener("click", () => this.#sortBy(heading.dataset.column));
    element("scroller").addEventListener("scroll", ({ target: { scrollTop, clientHeight, scrollHeight } }) => {
      if (scrollTop + 2 * clientHeight < scrollHeight || this.#mostRows >= this.#listed.length) return;
      this.#mostRows += ROWS_AT_ONCE;
      this.#draw();
    });
    const body = element("rows");
    body.addEventListener("pointerenter", ({ pointerType }) => { this.#isPointedAt = pointerType === "mouse"; });
    body.addEventListener("pointerleave", () => { this.#isPointedAt = false; });
  }

  /** Take the search and the sort from the address, where "-price" is by price from the largest. */
  followAddress() {
    const [, minus, column] = /^(-?)(.*)$/s.exec(setting("sort"));
    this.#sort = { column: Object.hasOwn(COLUMNS, column) ? column : "symbol", direction: minus ? -1 : 1 };
    for (const heading of headings()) {
      heading.ariaSort = heading.dataset.column !== this.#sort.column ? null : minus ? "descending" : "ascending";
    }
    if (element("search").value !== setting("search")) element("search").value = setting("search");
    this.#list();
  }

  /** While the mouse is over the rows they keep their order, so that a click lands, unless trouble comes or goes. */
  show(symbols) {
    const isAsBefore = (entry) => (
      this.#entries.has(entry.symbol) && rankOf(this.#entries.get(entry.symbol)) === rankOf(entry)
    );
    const isSameSet = symbols.length === this.#entries.size && symbols.every(isAsBefore);
    this.#entries = new Map(symbols.map((entry) => [entry.symbol, entry]));
    if (!isSameSet || !(this.#isPointedAt || this.#sort.column === "symbol")) this.#list();
    this.#draw();
  }

  focus(symbol) {
    this.#rows.get(symbol)?.querySelector("a").focus();
  }

  /** The row that has the focus stays, and stays in sight, wherever the sort takes it. */
  #draw() {
    const [focusedSymbol, focused] = [...this.#rows].find(([, row]) => row.contains(document.activeElement)) ?? [];
    const placeBefore = focused?.rowIndex;
    const shown = this.#listed.slice(0, Math.max(this.#mostRows, this.#listed.indexOf(focusedSymbol) + 1));
    this.#rows = new Map(shown.map((symbol) => [symbol, this.#rows.get(symbol) ?? newRow(symbol)]));
    for (const [symbol, row] of this.#rows) fillRow(row, this.#entries.get(symbol));
    setChildren(element("rows"), [...this.#rows.values()]);
    if (focused?.rowIndex !== placeBefore) focused.scrollIntoView({ block: "nearest" });
  }

  /** Names sort from A first, and numbers from the largest. */
  #sortBy(column) {
    const direction = column === this.#sort.column ? -this.#sort.direction : column === "symbol" ? 1 : -1;
    this.#change({ sort: direction < 0 ? `-${column}` : column });
  }

  #change(settings) {
    remember(settings);
    this.followAddress();
    this.#mostRows = ROWS_AT_ONCE;
    element("scroller").scrollTop = 0;
    this.#draw();
  }

  #list() {
    const wanted = element("search").value.trim().toLowerCase();
    const found = [...this.#entries.values()].filter(({ symbol }) => symbol.toLowerCase().includes(wanted));
    const inOrder = comparison(this.#sort);
    found.sort((one, other) => rankOf(one) - rankOf(other) || inOrder(one, other));
    this.#listed = found.map(({ symbol }) => symbol);
    const all = count(this.#entries.size, "symbol");
    write("listed", wanted ? `${found.length.toLocaleString("en")} of ${all}` : all);
  }
}

function headings() {
  return document.querySelectorAll("th[data-column]");
}

/** Unknown values come last in either direction. */
function comparison({ column, direction }) {
  if (column === "symbol") return (one, other) => direction * byName(one.symbol, other.symbol);
  const [valueOf] = COLUMNS[column];
  return (one, other) => {
    const [first, second] = [valueOf(one), valueOf(other)];
    return (first === null) - (second === null) || direction * (first - second) || byName(one.symbol, other.symbol);
  };
}

function newRow(symbol) {
  const link = make("a", { textContent: symbol });
  const name = make("th", { scope: "row" }, link, " ", make("span", { className: "flag" }));
  const row = make("tr", {}, name, ...Object.keys(COLUMNS).map((className) => make("td", { className })));
  row.addEventListener("click", ({ target }) => target !== link && link.click());
  return row;
}

function fillRow(row, entry) {
  Object.values(COLUMNS).forEach(([valueOf, asText], at) => setText(row.cells[at + 1], asText(valueOf(entry), entry)));
  row.querySelector("a").href = addressOf(entry.symbol);
  row.querySelector(".trend").dataset.trend = entry.trend;
  row.dataset.tone = toneOf(entry);
  const outvoted = entry.venues.filter((venue) => venue.outvoted).map(({ venue }) => venue);
  const notes = [...troublesOf(entry).map(({ brief }) => brief), outvoted.length && `${outvoted.join(", ")} outvoted`];
  setText(row.querySelector(".flag"), notes.filter(Boolean).join(" · "));
}
