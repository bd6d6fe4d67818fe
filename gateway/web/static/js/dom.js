// Building and updating the page. Strings only ever become text nodes and attribute values.

const EVENTS = ["onclick", "oninput", "onchange", "onsubmit", "onkeydown"];

const nodes = (children) =>
  children
    .flat(Infinity)
    .filter((child) => child !== null && child !== undefined && child !== false && child !== "")
    .map((child) => (child instanceof Node ? child : document.createTextNode(child)));

function build(create, selector, rest) {
  const [tag, ...classes] = selector.split(".");
  const element = create(tag || "div");
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (value === null || value === undefined || value === false) continue;
    if (name === "class") classes.push(value);
    else if (name.startsWith("on")) element[name] = value;
    else element.setAttribute(name, value === true ? "" : value);
  }
  if (classes.length) element.setAttribute("class", classes.join(" "));
  for (const child of nodes(rest)) element.append(child);
  return element;
}

/** h("a.quiet", {href}, "text", child). The attributes may be left out. */
export const h = (selector, ...rest) => build((tag) => document.createElement(tag), selector, rest);

export const svg = (selector, ...rest) =>
  build((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag), selector, rest);

export function fill(parent, ...children) {
  parent.replaceChildren(...nodes(children));
  return parent;
}

const keyOf = (node) => node.dataset?.key;

/** Like fill, but keeps the elements that stay, so that a live update takes no focus or selection away. */
export function patch(parent, ...children) {
  const wanted = nodes(children);
  const keyed = new Map([...parent.children].filter(keyOf).map((child) => [keyOf(child), child]));
  const staying = new Set(wanted.map(keyOf));
  for (const [key, child] of keyed) if (!staying.has(key)) child.remove();
  let next = parent.firstChild;
  for (const node of wanted) {
    const old = keyOf(node) ? keyed.get(keyOf(node)) : next && !keyOf(next) && next;
    const kept = old && old.nodeName === node.nodeName ? update(old, node) : node;
    if (old && old === next && kept !== old) {
      next = next.nextSibling;
      old.replaceWith(kept);
    } else if (kept === next) next = next.nextSibling;
    else parent.insertBefore(kept, next);
  }
  while (next) {
    const spare = next;
    next = next.nextSibling;
    spare.remove();
  }
  return parent;
}

function update(old, node) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== node.data) old.data = node.data;
    return old;
  }
  for (const name of old.getAttributeNames()) {
    if (!node.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  for (const name of EVENTS) if (old[name] !== node[name]) old[name] = node[name];
  return patch(old, [...node.childNodes]);
}
