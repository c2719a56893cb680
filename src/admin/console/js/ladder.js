// A ladder diagram: phones on the left, the gateway, and the PISN on the right.

import { h } from "./dom.js";
import { card, clock, empty } from "./parts.js";

/** @import { Api } from "./api.js" */

/** A SIP refusal other than a challenge, or a QSIG error or reject. */
const REFUSAL = /^(?!401|407)[4-6]\d\d |\b(error|reject)\b/i;

/**
 * One message. It opens to show the whole of it.
 * @param {Api["Step"]} step
 * @param {boolean} namesPeer as it must when its side has several, such as the two phones of a call
 */
function rung({ at, protocol, direction, peer, summary, cause, detail }, namesPeer) {
  const way = (protocol === "sip") === (direction === "received") ? "right" : "left";
  const milliseconds = String(new Date(at).getMilliseconds()).padStart(3, "0");
  const whither = `${direction === "sent" ? "to" : "from"} ${peer}`;
  const style = `arrow ${protocol} ${way} ${cause || REFUSAL.test(summary) ? "refusal" : ""}`;
  const time = h("time", { datetime: at }, `${clock(at)}.${milliseconds}`);
  const label = h("small", { class: !namesPeer && "unseen" }, ` ${whither}`);
  const arrow = h("span", { class: style }, summary, label, cause && h("small", {}, cause));
  const whole = h("pre", {}, h("b", {}, `${direction} ${whither}\n`), detail);
  return h("details", {}, h("summary", { title: whither }, time, arrow), whole);
}

/** Rungs are kept from one drawing to the next, so that an opened one stays open. */
export function ladder() {
  const heads = h("div", { class: "heads" });
  const rungs = h("div", { class: "rungs" });
  const diagram = h("div", { class: "ladder", hidden: true }, heads, rungs);
  const none = empty("No recent signalling.", "Restart the phone or resend the lamp to see some.");
  /** @type {Map<string, HTMLElement>} */
  let drawn = new Map();

  /** @param {Api["Step"][]} steps */
  const draw = (steps) => {
    const wasAtEnd = rungs.scrollHeight - rungs.scrollTop - rungs.clientHeight < 8;
    const before = drawn;
    drawn = new Map();
    for (const step of steps) {
      const namesPeer = steps.some((it) => it.protocol === step.protocol && it.peer !== step.peer);
      const key = JSON.stringify([step, namesPeer]);
      drawn.set(key, before.get(key) ?? rung(step, namesPeer));
    }
    before.forEach((element, key) => drawn.has(key) || element.remove());
    let grew = false;
    [...drawn.values()].forEach((element, index) => {
      if (element.isConnected) return;
      rungs.insertBefore(element, rungs.children[index] ?? null);
      grew = true;
    });
    const links = new Set(steps.filter((it) => it.protocol === "qsig").map((it) => it.peer));
    const names = ["Phone", "sipinx", [...links].join(", ") || "PISN"];
    heads.replaceChildren(...names.map((name) => h("span", {}, name)));
    [diagram.hidden, none.hidden] = [steps.length === 0, steps.length > 0];
    if (grew && wasAtEnd) rungs.scrollTop = rungs.scrollHeight;
  };
  return { element: card("Recent signalling", none, diagram), draw };
}
