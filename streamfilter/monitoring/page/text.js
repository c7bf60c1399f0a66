// Symbols, names and errors come from feeds, so they enter the page only as text.

export function element(id) {
  return document.getElementById(id);
}

/** A new element. Children that are strings become text. */
export function make(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function write(id, text) {
  setText(element(id), text);
}

/** An unchanged text is not written again, or a screen reader would repeat it. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Children that look the same are left alone, so that their text can be selected. */
export function replaceIfChanged(parent, children) {
  const old = parent.children;
  setChildren(parent, children.map((child, at) => (child.isEqualNode(old[at] ?? null) ? old[at] : child)));
}

/** As `replaceChildren`, but those already in place are not moved, and so keep the focus. */
export function setChildren(parent, children) {
  for (const old of [...parent.children]) if (!children.includes(old)) old.remove();
  children.forEach((child, at) => {
    if (parent.children[at] !== child) parent.insertBefore(child, parent.children[at] ?? null);
  });
}
