// The overview's panel of who is affected now, grouped by cause.

import { h } from "./dom.js";
import { badge, code, count, prose, theirs } from "./parts.js";

/** @import { Api } from "./api.js" */

/** @param {Api["FaultGroup"]} group */
function group({ cause, title, count: affected, examples }) {
  const all = `#/faults?filter=${cause}`;
  const people = examples.map(({ number, name }) =>
    h("a", { href: `#/numbers/${number}` }, code(number), affected <= 3 && name && theirs(name)),
  );
  const rest = affected - examples.length;
  const text = examples[0]?.text ?? "";
  return h(
    "li",
    { "data-cause": cause },
    badge("fault", count(affected)),
    h(
      "div",
      { class: "spaced" },
      h("h3", {}, h("a", { href: all }, title)),
      ...people,
      rest > 0 && h("a", { href: all }, `and ${count(rest)} more`),
    ),
    h("p", { class: "dim", title: text }, h("bdi", {}, ...prose(text))),
  );
}

/** @param {Api["FaultSummary"] | null} summary */
export function faultPanel(summary) {
  const affected = summary?.numbers ?? 0;
  const [level, state] = !summary
    ? /** @type {const} */ (["note", "being counted"])
    : affected === 0
      ? /** @type {const} */ (["ok", "none known"])
      : /** @type {const} */ ([
          "fault",
          `${count(affected)} ${affected === 1 ? "number" : "numbers"} affected`,
        ]);
  return h(
    "section",
    { class: affected > 0 ? "card faults bad" : "card faults" },
    h("header", {}, h("h2", {}, "Faults"), badge(level, state)),
    summary && affected > 0 && h("ul", {}, ...summary.causes.map(group)),
  );
}
