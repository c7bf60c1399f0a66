// The venues of the chosen symbol, if it has several.

import { age, signed } from "./format.js";
import { element, make, replaceIfChanged } from "./text.js";

/** `resolution` is the smallest difference in price that is worth showing. */
export function showVenues(venues, resolution) {
  element("venues").hidden = !venues.length;
  replaceIfChanged(element("venues"), venues.map((venue) => venueCard(venue, resolution)));
}

function venueCard({ venue, offset, weight, age: seconds, outvoted }, resolution) {
  const title = make("span", { className: "dot", textContent: venue || "(unnamed)" });
  const flag = make("span", { className: "flag", textContent: outvoted ? "outvoted, set aside" : "" });
  const facts = { weight: `${Math.round(100 * weight)}%`, offset: signed(offset, resolution), age: age(seconds) };
  const figures = Object.entries(facts).map(([name, text]) => make("span", {}, `${name} `, make("b", {}, text)));
  const card = make("li", { className: "card" }, make("h2", {}, title, " ", flag), make("p", {}, ...figures));
  card.dataset.tone = outvoted ? "warn" : "good";
  return card;
}
