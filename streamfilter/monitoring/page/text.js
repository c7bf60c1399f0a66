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

/** As `replaceChildren`, but the one that has the focus is never moved, since it would lose it. Others go round it. */
export function setChildren(parent, children) {
  const kept = new Set(children);
  for (const old of [...parent.children]) if (!kept.has(old)) old.remove();
  children.forEach((child, at) => {
    while (parent.children[at] !== child) {
      if (child.contains(document.activeElement)) child.after(parent.children[at]);
      else parent.insertBefore(child, parent.children[at] ?? null);
    }
  });
}
