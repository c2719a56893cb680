// The users, registrations and mailboxes: searched and paged by the gateway, at any size.

import { call, send } from "./api.js";
import { dialog, editUser, exportUsers, importUsers } from "./dialogs.js";
import { h, redraw } from "./dom.js";
import { action, badge, changed, code, count, duration, empty, lamp } from "./parts.js";
import { numberLink, table, theirs } from "./parts.js";

/** @import { Api } from "./api.js" */
/** @import { Child } from "./dom.js" */
/** @import { Page } from "./parts.js" */

const PAGE_SIZE = 50;
const TYPING_MS = 150;

/**
 * @template Item
 * @typedef {object} List
 * @property {string} title
 * @property {string} hint what a search looks in
 * @property {(query: URLSearchParams) => Promise<{ items: Item[], next: string | null }>} read
 * @property {string[]} headings
 * @property {(item: Item) => Child[][]} rows
 * @property {[string, string]} whenEmpty
 * @property {Child[]} actions
 */

/**
 * The search and the pages turned are kept in the address, so that Back returns to them.
 * @template Item
 * @param {List<Item>} list
 * @param {URLSearchParams} place
 * @returns {Page}
 */
function listPage(list, place) {
  /** Where each page but the first began. */
  let trail = place.getAll("after");
  let [asked, typing] = [0, 0];
  const results = h("div", { class: "card flush" });
  const pager = h("nav", { class: "pager", "aria-label": "Pages of the list" });

  /** @param {string[]} pages */
  const turnTo = (pages) => {
    trail = pages;
    const kept = new URLSearchParams(search.value ? { search: search.value } : {});
    trail.forEach((after) => kept.append("after", after));
    history.replaceState(null, "", `${location.hash.split("?")[0]}?${kept}`);
    changed();
  };
  const input = () => {
    clearTimeout(typing);
    typing = setTimeout(() => search.isConnected && turnTo([]), TYPING_MS);
  };
  const search = h("input", {
    type: "search",
    value: place.get("search") ?? "",
    placeholder: list.hint,
    "aria-label": `Search the ${list.title.toLowerCase()}`,
    input,
  });
  /** @type {(label: string, pages: string[] | null) => Child} */
  const turner = (label, pages) => {
    // Not `disabled`, which would drop the focus on the last page.
    const state = { "aria-disabled": String(!pages), "data-to": pages?.join() ?? "" };
    return h("button", { ...state, click: () => pages && turnTo(pages) }, label);
  };

  const refresh = async () => {
    const query = new URLSearchParams({ limit: String(PAGE_SIZE), search: search.value });
    trail.slice(-1).forEach((after) => query.set("after", after));
    const mine = ++asked;
    const { items, next } = await list.read(query);
    if (mine !== asked) return;
    const first = trail.length * PAGE_SIZE;
    const nothing = search.value
      ? empty("Nothing matches.", `Search by ${list.hint.toLowerCase()}.`)
      : empty(...list.whenEmpty);
    redraw(results, items.length > 0 ? table(list.headings, items.flatMap(list.rows)) : nothing);
    pager.hidden = trail.length === 0 && !next;
    redraw(
      pager,
      h("span", { class: "dim" }, `${count(first + 1)} to ${count(first + items.length)}`),
      turner("Previous", trail.length > 0 ? trail.slice(0, -1) : null),
      turner("Next", next ? [...trail, next] : null),
    );
  };
  const actions = h("div", { class: "actions" }, ...list.actions);
  const top = h("div", { class: "top" }, h("h1", {}, list.title), search, actions);
  return { title: list.title, element: h("div", {}, top, results, pager), refresh };
}

/** @param {URLSearchParams} place */
export const users = (place) =>
  listPage(
    {
      title: "Users",
      hint: "Number or name",
      read: (query) => call("UserPage", "GET", `users?${query}`),
      headings: ["Number", "Name", "Phone", "Mobility", "Registers for", "Kept in"],
      rows: (user) => [
        [
          numberLink(user.number),
          theirs(user.name),
          user.registered ? badge("ok", "registered") : badge("note", "none"),
          user.mobility.toUpperCase(),
          user.option,
          user.source === "file" ? "configuration" : "store",
        ],
      ],
      whenEmpty: ["No users yet.", "Import a CSV file from your PBX, or add a user."],
      actions: [
        action("Export", exportUsers),
        action("Import", importUsers),
        action("Add user", () => editUser(), "primary"),
      ],
    },
    place,
  );

/** @param {URLSearchParams} place */
export const registrations = (place) =>
  listPage(
    {
      title: "Registrations",
      hint: "Number, name, address or phone model",
      read: (query) => call("RegistrationPage", "GET", `registrations?${query}`),
      headings: ["Number", "Name", "Hosting address", "From", "Phone", "Expires in", "Guests"],
      rows: ({ number, name, hosting_address, bindings, guests }) =>
        bindings.map((phone) => [
          numberLink(number),
          theirs(name),
          code(hosting_address ?? "–"),
          code(`${phone.transport} ${phone.source}`),
          theirs(phone.user_agent),
          duration(phone.expires_in),
          h("span", { class: "spaced" }, ...guests.map(numberLink)),
        ]),
      whenEmpty: [
        "No phone is registered.",
        "Point a phone at an address of `sip.listen`, with a user's number and password. " +
          "If one has tried, explain its number to see why it was refused.",
      ],
      actions: [],
    },
    place,
  );

/** @param {Api["Mailbox"]} mailbox */
export function delivery({ delivery }) {
  const levels = /** @type {const} */ ({
    local: "note",
    delivered: "ok",
    pending: "warn",
    refused: "fault",
  });
  return badge(levels[delivery], delivery);
}

function resendAll() {
  const resend = async () => {
    await send("POST", "mailboxes/resend");
    return "Every lamp is being sent again.";
  };
  const about = "Use this after an exchange has lost its lamps. They go at the configured pace.";
  dialog("Resend every lamp?", "Resend", resend, h("p", {}, about));
}

/** @param {URLSearchParams} place */
export const mailboxes = (place) =>
  listPage(
    {
      title: "Mailboxes",
      hint: "Number, name or cause",
      read: (query) => call("MailboxPage", "GET", `mailboxes?${query}`),
      headings: ["Number", "Name", "Lamp", "New", "Old", "Delivery", "Cause"],
      rows: (mailbox) => [
        [
          numberLink(mailbox.number),
          theirs(mailbox.name),
          lamp(mailbox.waiting),
          count(mailbox.new),
          count(mailbox.old),
          delivery(mailbox),
          theirs(mailbox.cause),
        ],
      ],
      whenEmpty: [
        "No mailbox has had an indication.",
        "Leave a message for a user, or open a user and light their lamp to try the way to it.",
      ],
      actions: [action("Resend all lamps", resendAll)],
    },
    place,
  );
