// The small things that every page is made of.

import { Refusal } from "./api.js";
import { byId, h } from "./dom.js";

/** @import { Child } from "./dom.js" */
/** @typedef {"ok" | "note" | "warn" | "fault"} Level */

/**
 * @typedef {object} Page
 * @property {string} title
 * @property {HTMLElement} element
 * @property {() => Promise<void> | void} refresh called at once, and then every few seconds
 */

const TOAST_MS = 6000;
let toastTimer = 0;

/** @param {number} value */
export const count = (value) => value.toLocaleString("en");

/** @param {string} text */
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** @param {number} seconds shown in its two largest units */
export function duration(seconds) {
  const whole = Math.max(0, Math.floor(seconds));
  const [minutes, hours] = [Math.floor(whole / 60), Math.floor(whole / 3600)];
  if (hours >= 24) return `${Math.floor(hours / 24)} d ${hours % 24} h`;
  if (hours > 0) return `${hours} h ${minutes % 60} min`;
  return minutes > 0 ? `${minutes} min` : `${whole} s`;
}

/**
 * @param {string} then
 * @param {string} now the gateway's, for the browser's clock may differ
 */
export const since = (then, now) => duration((Date.parse(now) - Date.parse(then)) / 1000);

/** @param {string} time */
export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");

/** @param {string} text an address, a number or a command */
export const code = (text) => h("code", {}, text);

/** @param {string | null | undefined} text someone else's, which must not reorder its neighbours */
export const theirs = (text) => (text ? h("bdi", {}, text) : h("span", { class: "dim" }, "–"));

/** @param {string} text in which `backticks` mark keys and commands */
export const prose = (text) => text.split("`").map((part, odd) => (odd % 2 ? code(part) : part));

/** @param {string} number */
export const numberLink = (number) => h("a", { href: `#/numbers/${number}` }, code(number));

/**
 * @param {Level} level
 * @param {string} text says what the colour says
 */
export const badge = (level, text) => h("span", { class: `badge ${level}` }, text);

/** @param {boolean} lit */
export const lamp = (lit) => h("span", { class: lit ? "lamp lit" : "lamp" }, lit ? "On" : "Off");

/**
 * @param {string} title
 * @param {Child[]} children
 */
export const card = (title, ...children) =>
  h("section", { class: "card" }, h("h2", {}, title), ...children);

/**
 * @param {string} what is missing
 * @param {string} next what to do about it
 */
export const empty = (what, next) =>
  h("div", { class: "empty" }, h("strong", {}, what), h("p", {}, ...prose(next)));

/**
 * @param {(string | Element)[]} headings each a text, or a whole `th`
 * @param {Child[][]} rows
 */
export function table(headings, rows) {
  const cells = headings.map((it) => (typeof it === "string" ? h("th", { scope: "col" }, it) : it));
  const head = h("tr", {}, ...cells);
  const body = rows.map((row) => h("tr", {}, ...row.map((cell) => h("td", {}, cell))));
  const whole = h("table", {}, h("thead", {}, head), h("tbody", {}, ...body));
  return h("div", { class: "scroll" }, whole);
}

/** @param {unknown} error */
export function problem(error) {
  const listed = error instanceof Refusal ? error.problems : [];
  return h(
    "div",
    { class: "problem", role: "alert" },
    h("strong", {}, ...prose(sentence(error instanceof Error ? error.message : String(error)))),
    listed.length > 0 && h("ul", {}, ...listed.map((line) => h("li", {}, ...prose(line)))),
  );
}

/**
 * @param {string} text
 * @param {Level} [level]
 */
export function toast(text, level = "ok") {
  const element = byId("toast");
  element.textContent = text;
  element.className = level;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => element.replaceChildren(), TOAST_MS);
}

/** Asks for the page to be read again now. */
export const changed = () => dispatchEvent(new Event("changed"));

/**
 * A button that does something to the gateway, and says how that went.
 * @param {string} label
 * @param {() => Promise<string | void> | void} act gives what to say
 * @param {string} [style]
 */
export function action(label, act, style = "") {
  const click = async () => {
    try {
      const outcome = await act();
      if (outcome) toast(outcome);
    } catch (error) {
      toast(sentence(error instanceof Error ? error.message : String(error)), "fault");
    }
    changed();
  };
  return h("button", { type: "button", class: style, click }, label);
}
