// What the page shows is kept in its address, after the #, so that a reload or a link shows the same.

const current = () => new URLSearchParams(location.hash.slice(1));

/** The value of one setting, or "". */
export function setting(name) {
  return current().get(name) ?? "";
}

/** The present address with these changes. A setting that is empty is left out. */
export function addressWith(changes) {
  const settings = current();
  for (const [name, value] of Object.entries(changes)) {
    if (value === "") settings.delete(name);
    else settings.set(name, value);
  }
  return `#${settings}`;
}

/** The address of a symbol's latest ticks, or with "" of the overview. */
export function addressOf(symbol) {
  return addressWith({ symbol, from: "", to: "" });
}

/** Change the address, without a step in the browser's history. */
export function remember(changes) {
  const address = addressWith(changes);
  if (address !== (location.hash || "#")) history.replaceState(null, "", address);
}
