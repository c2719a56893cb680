// A list of any size: the gateway searches, filters, sorts and pages it.

import { h, redraw } from "./dom.js";
import { changed, count, empty, table } from "./parts.js";

/** @import { Child } from "./dom.js" */
/** @import { Page } from "./parts.js" */

const PAGE_SIZE = 50;
const TYPING_MS = 150;

/**
 * @template Item
 * @typedef {object} List
 * @property {string} title
 * @property {string} hint what a search looks in
 * @property {(query: URLSearchParams) => Promise<{ items: Item[], next: string | null, total?: number }>} read
 * @property {[heading: string, sort?: string][]} columns
 * @property {string} [usualSort] if not by number
 * @property {() => [filter: string, label: string][]} filters
 * @property {(item: Item) => Child[][]} rows
 * @property {[string, string]} whenEmpty
 * @property {Child[]} actions
 */

/**
 * All that the reader has chosen is kept in the address, so that Back and a link return to it.
 * @template Item
 * @param {List<Item>} list
 * @param {URLSearchParams} place
 * @returns {Page}
 */
export function listPage(list, place) {
  let [asked, typing] = [0, 0];
  const filters = h("div", { class: "filters", role: "group", "aria-label": "Filter" });
  const results = h("div", { class: "card flush" });
  const pager = h("nav", { class: "pager", "aria-label": "Pages of the list" });

  /** @param {string[]} trail where each page but the first began */
  const turnTo = (trail) => {
    place.delete("from");
    trail.forEach((from) => place.append("from", from));
    history.replaceState(null, "", `${location.hash.split("?")[0]}?${place}`);
    changed();
  };
  /** @type {(key: "search" | "filter" | "sort", value: string) => void} */
  const choose = (key, value) => {
    if (value) place.set(key, value);
    else place.delete(key);
    turnTo([]);
  };
  const input = () => {
    clearTimeout(typing);
    typing = setTimeout(() => search.isConnected && choose("search", search.value), TYPING_MS);
  };
  const search = h("input", {
    type: "search",
    value: place.get("search") ?? "",
    placeholder: list.hint,
    "aria-label": `Search the ${list.title.toLowerCase()}`,
    input,
  });

  /** @param {[string, string]} filter */
  const chip = ([filter, label]) => {
    const isChosen = String((place.get("filter") ?? "") === filter);
    return h("button", { "aria-pressed": isChosen, click: () => choose("filter", filter) }, label);
  };
  /** @type {(sorted: string) => (column: [string, string?]) => string | Element} */
  const heading =
    (sorted) =>
    ([name, key]) => {
      if (!key) return name;
      const order = { [key]: "ascending", [`-${key}`]: "descending" }[sorted] ?? false;
      const next = order === "ascending" ? `-${key}` : key;
      const click = () => choose("sort", next === list.usualSort ? "" : next);
      return h("th", { scope: "col", "aria-sort": order }, h("button", { click }, name));
    };
  /** @type {(label: string, trail: string[] | null) => Child} */
  const turner = (label, trail) => {
    // Not `disabled`, which would drop the focus on the last page.
    const state = { "aria-disabled": String(!trail), "data-to": trail?.join() ?? "" };
    return h("button", { ...state, click: () => trail && turnTo(trail) }, label);
  };

  const refresh = async () => {
    const [trail, sort] = [place.getAll("from"), place.get("sort") ?? list.usualSort];
    const [words, filter] = [place.get("search") ?? "", place.get("filter") ?? ""];
    const query = new URLSearchParams({ limit: String(PAGE_SIZE), search: words, filter });
    if (sort) query.set("sort", sort);
    trail.slice(-1).forEach((from) => query.set(sort ? "offset" : "after", from));
    const choices = list.filters();
    filters.hidden = choices.length === 0 && !filter;
    redraw(filters, chip(["", "All"]), ...choices.map(chip));

    const mine = ++asked;
    const { items, next, total } = await list.read(query);
    if (mine !== asked) return;
    const [first, headings] = [
      trail.length * PAGE_SIZE,
      list.columns.map(heading(sort ?? "number")),
    ];
    const last = first + items.length;
    const nothing = filter
      ? empty("Nothing matches.", "Choose All to see the rest.")
      : words
        ? empty("Nothing matches.", `Search by ${list.hint.toLowerCase()}.`)
        : empty(...list.whenEmpty);
    redraw(results, items.length > 0 ? table(headings, items.flatMap(list.rows)) : nothing);
    const onward = total === undefined ? next : last < total && String(last);
    const of = total === undefined ? "" : ` of ${count(total)}`;
    pager.hidden = trail.length === 0 && !onward;
    redraw(
      pager,
      h("span", { class: "dim" }, `${count(first + 1)} to ${count(last)}${of}`),
      turner("Previous", trail.length > 0 ? trail.slice(0, -1) : null),
      turner("Next", onward ? [...trail, onward] : null),
    );
  };
  const actions = h("div", { class: "actions" }, ...list.actions);
  const top = h("div", { class: "top" }, h("h1", {}, list.title), search, actions);
  return { title: list.title, element: h("div", {}, top, filters, results, pager), refresh };
}
