// The table of all symbols. Only the rows in sight exist, so it stays smooth however many there are.

import { UNKNOWN, age, basisPoints, count, signed, toResolution, trendLabel } from "./format.js";
import { element, make, setChildren, setText, write } from "./text.js";

// Rows made beyond each edge, so that a quick scroll shows no blank.
const SPARE_ROWS = 10;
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
  age: [(entry) => entry.age, age],
  strays: [(entry) => entry.strays, (strays) => strays?.toLocaleString("en") ?? UNKNOWN],
};

export class Overview {
  #entries = new Map();
  #listed = [];
  #rows = new Map();
  #sort = { column: "symbol", direction: 1 };
  #isPointedAt = false;

  constructor() {
    element("search").addEventListener("input", () => this.#listFromTop());
    element("scroller").addEventListener("scroll", () => this.draw());
    new ResizeObserver(() => this.draw()).observe(element("scroller"));
    for (const heading of headings()) heading.addEventListener("click", () => this.#sortBy(heading.dataset.column));
    const body = element("rows");
    body.addEventListener("pointerenter", ({ pointerType }) => { this.#isPointedAt = pointerType === "mouse"; });
    body.addEventListener("pointerleave", () => { this.#isPointedAt = false; });
  }

  /** While the mouse is over the rows they keep their order, so that a click lands on the one aimed at. */
  show(symbols) {
    const isSameSet = symbols.length === this.#entries.size && symbols.every(({ symbol }) => this.#entries.has(symbol));
    this.#entries = new Map(symbols.map((entry) => [entry.symbol, entry]));
    if (!isSameSet || !(this.#isPointedAt || this.#sort.column === "symbol")) this.#list();
    this.draw();
  }

  draw() {
    const { scrollTop, clientHeight } = element("scroller");
    const rowHeight = parseFloat(getComputedStyle(element("rows")).getPropertyValue("--row-height"));
    const inSight = Math.ceil(clientHeight / rowHeight);
    const top = Math.min(Math.floor(scrollTop / rowHeight), this.#listed.length - inSight);
    const first = Math.max(0, top - SPARE_ROWS);
    const shown = this.#listed.slice(first, first + inSight + 2 * SPARE_ROWS);
    this.#rows = new Map(shown.map((symbol) => [symbol, this.#rows.get(symbol) ?? newRow(symbol)]));
    for (const [symbol, row] of this.#rows) fillRow(row, this.#entries.get(symbol));
    setChildren(element("rows"), [...this.#rows.values()]);
    element("above").style.height = `${first * rowHeight}px`;
    element("below").style.height = `${(this.#listed.length - first - shown.length) * rowHeight}px`;
  }

  /** Names sort from A first, and numbers from the largest. */
  #sortBy(column) {
    const direction = column === this.#sort.column ? -this.#sort.direction : column === "symbol" ? 1 : -1;
    this.#sort = { column, direction };
    for (const heading of headings()) {
      heading.ariaSort = heading.dataset.column !== column ? null : direction > 0 ? "ascending" : "descending";
    }
    this.#listFromTop();
  }

  #listFromTop() {
    this.#list();
    element("scroller").scrollTop = 0;
    this.draw();
  }

  #list() {
    const wanted = element("search").value.trim().toLowerCase();
    const found = [...this.#entries.values()].filter(({ symbol }) => symbol.toLowerCase().includes(wanted));
    this.#listed = found.sort(comparison(this.#sort)).map(({ symbol }) => symbol);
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
  const link = make("a", { href: `#${new URLSearchParams({ symbol })}`, textContent: symbol, title: symbol });
  const name = make("th", { scope: "row" }, link, make("span", { className: "flag" }));
  const row = make("tr", {}, name, ...Object.keys(COLUMNS).map((className) => make("td", { className })));
  row.addEventListener("click", ({ target }) => target !== link && link.click());
  return row;
}

function fillRow(row, entry) {
  Object.values(COLUMNS).forEach(([valueOf, asText], at) => setText(row.cells[at + 1], asText(valueOf(entry), entry)));
  row.querySelector(".trend").dataset.trend = entry.trend;
  const outvoted = entry.venues.filter((venue) => venue.outvoted).map(({ venue }) => venue);
  setText(row.querySelector(".flag"), outvoted.length ? `${outvoted.join(", ")} outvoted` : "");
}
