// Symbols, names and errors come from feeds, so they enter the page only as text.

export function element(id) {
  return document.getElementById(id);
}

/** An unchanged text is not written again, or a screen reader would repeat it. */
export function write(id, text) {
  if (element(id).textContent !== text) element(id).textContent = text;
}
