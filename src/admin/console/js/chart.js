// The last hour's traffic. The bars, the legend and the heading are all sums of the same minutes.

import { h, svg } from "./dom.js";
import { count } from "./parts.js";

/** @import { Api } from "./api.js" */

const MINUTES = 60;
const [WIDTH, HEIGHT] = [600, 100];

/** @param {number} peak rounded up to 1, 2 or 5 times a power of ten */
function scale(peak) {
  const power = 10 ** Math.floor(Math.log10(Math.max(peak, 10)));
  return power * ([1, 2, 5].find((step) => step * power >= peak) ?? 10);
}

/**
 * @param {Api["History"]} history
 * @param {keyof Api["Traffic"]} kind
 * @param {string} title
 * @param {string} failure what to call one that did not succeed
 */
export function chart(history, kind, title, failure) {
  const minutes = history.minutes.map((minute) => minute[kind]);
  const top = scale(Math.max(...minutes.map(({ succeeded, failed }) => succeeded + failed)));
  const step = WIDTH / MINUTES;
  // One refusal among thousands must still show.
  const tall = (/** @type {number} */ value) => value && Math.max(1.5, (HEIGHT * value) / top);
  const bars = minutes.map(({ succeeded, failed }, index) => {
    const ago = minutes.length - 1 - index;
    const place = { x: WIDTH - (ago + 0.9) * step, width: 0.8 * step };
    const [lower, upper] = [tall(failed), tall(succeeded)];
    const when = ago === 0 ? "This minute" : `${ago} min ago`;
    return svg(
      "g",
      {},
      svg("title", {}, `${when}: ${count(succeeded)} succeeded, ${count(failed)} ${failure}`),
      svg("rect", { class: "succeeded", ...place, y: HEIGHT - lower - upper, height: upper }),
      svg("rect", { class: "failed", ...place, y: HEIGHT - lower, height: lower }),
    );
  });
  const sum = (/** @type {keyof Api["Totals"]} */ part) =>
    minutes.reduce((total, minute) => total + minute[part], 0);
  const [succeeded, failed] = [sum("succeeded"), sum("failed")];
  const rules = svg("path", { d: `M0 0H${WIDTH}M0 ${HEIGHT / 2}H${WIDTH}M0 ${HEIGHT}H${WIDTH}` });
  const frame = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none" };
  const span = minutes.length < MINUTES ? " since the start" : " in the last hour";
  const all = h("p", {}, h("strong", {}, count(succeeded + failed)), span);
  return h(
    "section",
    { class: `card chart ${kind}` },
    h("header", {}, h("h2", {}, title), all),
    h("span", { class: "axis" }, `${count(top)} a minute`),
    svg("svg", { ...frame, "aria-hidden": "true" }, rules, ...bars),
    h(
      "footer",
      {},
      h("span", {}, "An hour ago"),
      h("span", { class: "key succeeded" }, `${count(succeeded)} succeeded`),
      h("span", { class: "key failed" }, `${count(failed)} ${failure}`),
      h("span", {}, "Now"),
    ),
  );
}
