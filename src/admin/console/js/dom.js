// Builds elements. Every string becomes a text node, so nobody's text can become markup.

/** @typedef {Node | string | false | null | undefined} Child */
/** @typedef {Record<string, string | number | boolean | ((event: Event) => unknown)>} Attributes */

const FOCUSABLE = "a, button, summary, input, [tabindex]";

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes a function is a listener: `click`, `submit`
 * @param {Child[]} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== false) element.setAttribute(name, value === true ? "" : String(value));
  }
  element.append(...present(children));
  return element;
}

/** @param {Child[]} children */
function present(children) {
  return children.flatMap((child) => (child ? [child] : []));
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} [attributes]
 * @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/**
 * @param {keyof SVGElementTagNameMap} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * Redraws a live part of a page without costing the reader their focus or their selection.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function redraw(parent, ...children) {
  const fresh = fill(/** @type {Element} */ (parent.cloneNode()), {}, children);
  if (fresh.isEqualNode(parent)) return;
  const selection = getSelection();
  if (selection?.type === "Range" && parent.contains(selection.anchorNode)) return;
  const focused = [...parent.querySelectorAll(FOCUSABLE)].findIndex((it) => it.matches(":focus"));
  const scrolled = [...parent.querySelectorAll(".scroll")].map((it) => it.scrollLeft);
  parent.replaceChildren(...fresh.childNodes);
  parent.querySelectorAll(".scroll").forEach((it, index) => (it.scrollLeft = scrolled[index] ?? 0));
  const successor = parent.querySelectorAll(FOCUSABLE)[focused];
  if (successor instanceof HTMLElement) successor.focus({ preventScroll: true });
}

/** @param {string} id of an element in index.html */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}
