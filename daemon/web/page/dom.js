// Builds and updates the page. Strings only ever become text nodes, so no name can become markup.

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith("on")) node[name] = value;
    else if (name === "style")
      node.style.cssText = value; // the content security policy refuses the attribute
    else if (value != null && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  for (const child of children.flat(Infinity)) if (child || child === 0) node.append(child);
  return node;
}

/**
 * Returns a new HTML element. Children may be nested in arrays, and falsy ones other than 0 are left out. So is an
 * attribute that is null, undefined or false.
 */
export const h = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);

/** Returns a new SVG element, with attributes and children as for `h`. */
export const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/**
 * Gives a node new content by changing only what differs, so that focus, scrolling and selection survive.
 * An item of a list needs a `data-key`, or the focus would stay at its place and so pass to another item.
 */
export function fill(node, ...children) {
  patchChildren(node, h("div", {}, children));
}

const identity = (node) => `${node.nodeName} ${node.getAttribute?.("data-key")}`;

/** Makes a node's children equal to those of `model`, reusing each that has the same tag and `data-key`. */
function patchChildren(node, model) {
  const spare = groupBy([...node.childNodes].reverse(), identity);
  const children = [...model.childNodes].map((child) => {
    const old = spare.get(identity(child))?.pop();
    if (old?.nodeType === Node.ELEMENT_NODE) patchElement(old, child);
    else if (old && old.data !== child.data) old.data = child.data;
    return old ?? child;
  });
  for (const old of [...spare.values()].flat()) old.remove();
  arrange(node, children);
}

/** Puts the children in order. Moving a node takes its focus away, so the others move round the one that has it. */
function arrange(node, children) {
  let next = node.firstChild;
  for (const child of children) {
    if (child === next || child.contains(document.activeElement)) next = child.nextSibling;
    else node.insertBefore(child, next);
  }
}

function patchElement(old, model) {
  for (const name of old.getAttributeNames()) if (!model.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of model.attributes) {
    if (name === "style") old.style.cssText = value;
    else if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  old.onclick = model.onclick;
  patchChildren(old, model);
}

/**
 * Returns a table in a box that scrolls sideways. A heading that starts with # is that of a column of numbers. Each row
 * is an array of cells, or a finished `tr`.
 */
export function table(headings, rows, attributes = {}) {
  const kind = (n) => (String(headings[n]).startsWith("#") ? "number" : null);
  const heading = (text, n) => h("th", { scope: "col", class: kind(n) }, kind(n) ? text.slice(1) : text);
  const row = (cells) =>
    h(
      "tr",
      {},
      cells.map((cell, n) => h("td", { class: kind(n) }, cell)),
    );
  const body = h(
    "tbody",
    {},
    rows.map((cells) => (Array.isArray(cells) ? row(cells) : cells)),
  );
  return h(
    "div",
    { class: "scrolls" },
    h("table", attributes, h("thead", {}, h("tr", {}, headings.map(heading))), body),
  );
}

/** Returns a table row with a key, by which `fill` knows it again. */
export const keyedRow = (key, cells) =>
  h(
    "tr",
    { "data-key": key },
    cells.map((cell) => h("td", {}, cell)),
  );

/** Returns a boxed section, with a heading if there is a title. */
export const card = (title, ...content) => h("section", { class: "card" }, title && h("h2", {}, title), content);

/** Returns a paragraph of secondary text. */
export const mutedText = (...content) => h("p", { class: "quiet" }, content);

/** Returns a button that does not submit its form. */
export const button = (label, onclick, attributes) => h("button", { type: "button", onclick, ...attributes }, label);

/** Returns a horizontal bar that is full at a share of 1, with a mark at another share if one is given. */
export const meter = (share, mark) =>
  h(
    "div",
    { class: "meter" },
    h("i", { style: `width: ${Math.min(100, 100 * share)}%` }),
    mark && h("u", { style: `left: ${100 * mark}%` }),
  );

/** Returns a Map from each key to the items that have it, in the order in which they came. */
export function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (groups.has(key)) groups.get(key).push(item);
    else groups.set(key, [item]);
  }
  return groups;
}
