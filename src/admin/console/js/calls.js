// Calls: their list, and the card of them in a number's story.

import { call } from "./api.js";
import { h } from "./dom.js";
import { listPage } from "./list.js";
import { badge, card, clock, code, numberLink, theirs } from "./parts.js";

/** @import { Api } from "./api.js" */
/** @import { Child } from "./dom.js" */

const CALLS_IN_A_STORY = 5;

/** @param {string} number a peer may send one that has no story, such as `+4930…` */
const anyNumber = (number) => (/^\d{1,20}$/.test(number) ? numberLink(number) : code(number));

/** @type {(number: Child, name: string | null | undefined, ...notes: Child[]) => Child} */
const who = (number, name, ...notes) =>
  h("span", { class: "party" }, number, name && theirs(name), ...notes);

/** @param {Api["Call"]} call */
function caller({ caller: { number, name, restricted } }) {
  const shown = number ? anyNumber(number) : h("span", { class: "dim" }, "unknown");
  return who(shown, name, restricted && badge("note", "restricted"));
}

/** @param {Api["Call"]} call */
function called({ dialled, connected, emergency }) {
  const other = connected?.number !== dialled && connected?.number;
  const numbers = h("span", {}, anyNumber(dialled), other && " → ", other && anyNumber(other));
  return who(numbers, connected?.name, emergency && badge("warn", "emergency"));
}

/** @param {Api["Call"]} call */
function way({ from, to }) {
  const named = (/** @type {Api["CallPeer"]} */ { kind, name }) =>
    kind === "link" ? `link ${name}` : kind;
  return h("bdi", { class: "dim" }, to ? `${named(from)} → ${named(to)}` : named(from));
}

/** @param {Api["Call"]} call */
function state({ state, outcome }) {
  if (outcome === "failed" || outcome === "dropped") return badge("fault", outcome);
  if (outcome) return badge("note", outcome.replace("-", " "));
  return badge(state === "active" ? "ok" : "warn", state);
}

/** @param {Api["Call"]} call */
function length({ seconds }) {
  if (seconds === null) return theirs(null);
  return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
}

/** @param {Api["Call"]} call what the other cells do not say */
function detail({ outcome, cause, reason, diverted_by, transfers }) {
  const hasCause = reason && outcome !== "completed" && outcome !== "cancelled";
  const parts = [
    diverted_by.length > 0 && `diverted by ${diverted_by.join(", ")}`,
    transfers > 0 && "transferred",
    hasCause && (reason.startsWith("cause ") ? reason : `${reason} (cause ${cause})`),
  ];
  return parts.filter(Boolean).join("; ");
}

/** @param {Api["Call"]} call */
function started({ started }) {
  const day = new Date(started).toLocaleDateString("en-GB", { day: "numeric", month: "short" });
  const isToday = new Date(started).toDateString() === new Date().toDateString();
  return h("time", { datetime: started }, isToday ? clock(started) : `${day} ${clock(started)}`);
}

/** @param {Api["Call"]} call */
const row = (call) => [
  ...[started, caller, called, way, state, length].map((cell) => cell(call)),
  theirs(detail(call)),
];

/** @param {URLSearchParams} place */
export const calls = (place) =>
  listPage(
    {
      title: "Calls",
      hint: "Number, name, link or cause",
      read: (query) => {
        if (!query.get("filter")) query.set("filter", "all");
        return call("CallPage", "GET", `calls?${query}`);
      },
      columns: [
        ["Started", "started"],
        ["Caller", "name"],
        ["Called"],
        ["Way"],
        ["State"],
        ["Length", "seconds"],
        ["Cause", "cause"],
      ],
      usualSort: "-started",
      filters: () => [
        ["in-progress", "In progress"],
        ["ended", "Ended"],
        ["failed", "Failed"],
        ["emergency", "Emergency"],
      ],
      rows: (call) => [row(call)],
      whenEmpty: [
        "There has been no call since the gateway started.",
        'A phone\'s calls show here if `[calls]` has `mode = "bridge"`.',
      ],
      actions: [],
    },
    place,
  );

/** @param {Api["Story"]} story */
export function callsCard({ number, calls }) {
  if (calls.length === 0) return null;
  const item = (/** @type {Api["Call"]} */ call) =>
    h(
      "li",
      {},
      started(call),
      h("span", { class: "spaced" }, caller(call), "to", called(call)),
      h("span", { class: "spaced" }, call.seconds !== null && length(call), state(call)),
      detail(call) && h("bdi", { class: "dim" }, detail(call)),
    );
  const list = h("ul", { class: "calls" }, ...calls.slice(0, CALLS_IN_A_STORY).map(item));
  const more = h("a", { href: `#/calls?search=${number}` }, "Earlier calls");
  return card("Calls", list, calls.length > CALLS_IN_A_STORY && more);
}
