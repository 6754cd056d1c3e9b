// Draws descriptions of elements into the document. A string always becomes a text node, never markup.
// Elements are reused, so that focus, selection and scrolling outlast an update.

/** @typedef {Record<string, string | number | boolean | undefined | ((event: any) => void)>} Attributes */
/** @typedef {{tag: string, attributes: Attributes, children: (View | string)[]}} View */
/** @typedef {View | string | number | false | null | undefined | Children} Child */
/** @typedef {{flatMap: unknown, [index: number]: Child}} Children an array, which JSDoc cannot nest otherwise */

const svgNamespace = "http://www.w3.org/2000/svg";

/** @type {WeakMap<Node, Attributes>} */
const drawn = new WeakMap();

/**
 * Describes an element. An attribute `key` ties it to an item of a list, and `onclick` and the like take functions.
 * @param {string} tag with its classes, as in "p.hint"
 * @param {Attributes} attributes
 * @param {...Child} children
 * @returns {View}
 */
export function h(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const all = [...classes, attributes.class].filter(Boolean).join(" ");
  return { tag: name, attributes: { ...attributes, class: all || undefined }, children: flatten(children) };
}

/** @param {Child} child @returns {(View | string)[]} */
function flatten(child) {
  if (Array.isArray(child)) return child.flatMap(flatten);
  if (typeof child === "number") return [String(child)];
  return child ? [/** @type {View | string} */ (child)] : [];
}

/** Makes the children of parent match. @param {Element} parent @param {...Child} children */
export function render(parent, ...children) {
  const spare = Map.groupBy([...parent.childNodes].reverse(), (node) => identity(node.nodeName, drawn.get(node)));
  const nodes = flatten(children).map((view) => {
    if (typeof view === "string") {
      const node = spare.get(identity("#text"))?.pop() ?? document.createTextNode("");
      if (node.nodeValue !== view) node.nodeValue = view;
      return node;
    }
    const element = /** @type {Element} */ (spare.get(identity(view.tag, view.attributes))?.pop() ?? create(view.tag, parent));
    setAttributes(element, view.attributes);
    render(element, view.children);
    return element;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

/** @param {string} tag @param {Attributes} [attributes] */
function identity(tag, attributes) {
  return `${tag.toLowerCase()} ${attributes?.key ?? ""}`;
}

/** @param {string} tag @param {Element} parent */
function create(tag, parent) {
  const isDrawing = tag === "svg" || parent.namespaceURI === svgNamespace;
  return isDrawing ? document.createElementNS(svgNamespace, tag) : document.createElement(tag);
}

/** @param {Element} element @param {Attributes} attributes */
function setAttributes(element, attributes) {
  const before = drawn.get(element) ?? {};
  for (const name of Object.keys({ ...before, ...attributes })) {
    const value = attributes[name];
    if (name === "key" || value === before[name]) continue;
    if (name.startsWith("on")) Reflect.set(element, name, value ?? null);
    else if (value === undefined || (value === false && !name.startsWith("aria-"))) element.removeAttribute(name);
    else element.setAttribute(name, String(value));
  }
  drawn.set(element, attributes);
}

/**
 * Finds an element of index.html.
 * @template {Element} [T=HTMLElement]
 * @param {string} id
 * @param {new () => T} [type]
 * @returns {T}
 */
export function byID(id, type) {
  /** @type {Element | null} */
  const element = document.querySelector(`#${id}`);
  if (!(element instanceof (type ?? HTMLElement))) throw new Error(`the page lacks #${id}`);
  return /** @type {T} */ (element);
}
