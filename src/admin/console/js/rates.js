// Live rates, worked out from the gateway's totals while the console is open.

import { h, svg } from "./dom.js";
import { count } from "./parts.js";

/** @import { Api } from "./api.js" */
/** @typedef {"responses" | "transactions"} Kind */

const SPAN_MS = 60_000;
/** Samples that are closer would make one request look like a burst. */
const LEAST_MS = 1000;
const [WIDTH, HEIGHT] = [600, 100];

/** @type {Api["Status"][]} */
let samples = [];

/** @param {Api["Status"]} status */
export function record(status) {
  // A restart begins the totals again.
  const isRecent = (/** @type {Api["Status"]} */ sample) => {
    const age = Date.parse(status.now) - Date.parse(sample.now);
    return sample.started === status.started && age >= LEAST_MS && age <= SPAN_MS;
  };
  samples = [...samples.filter(isRecent), status];
}

/** @param {Kind} kind */
function intervals(kind) {
  return samples.slice(1).map((sample, index) => {
    const before = samples[index] ?? sample;
    const [from, to] = [Date.parse(before.now), Date.parse(sample.now)];
    const perSecond = (/** @type {keyof Api["Totals"]} */ total) =>
      ((sample[kind][total] - before[kind][total]) * 1000) / (to - from);
    const failed = perSecond("failed");
    return { from, to, failed, all: failed + perSecond("succeeded") };
  });
}

/** @param {number} peak rounded up to 1, 2 or 5 times a power of ten */
function scale(peak) {
  const power = 10 ** Math.floor(Math.log10(Math.max(peak, 1)));
  return power * ([1, 2, 5].find((step) => step * power >= peak) ?? 10);
}

/** @param {number} rate */
const figure = (rate) => (rate >= 100 ? count(Math.round(rate)) : rate.toFixed(1));

/**
 * @param {Kind} kind
 * @param {string} title
 * @param {string} failure what to call one that did not succeed
 */
export function chart(kind, title, failure) {
  const rates = intervals(kind);
  const latest = rates.at(-1);
  const top = scale(Math.max(0, ...rates.map((rate) => rate.all)));
  const x = (/** @type {number} */ time) => WIDTH * (1 - ((latest?.to ?? 0) - time) / SPAN_MS);
  const bars = (/** @type {"all" | "failed"} */ part) =>
    rates.map((rate) => {
      const height = (HEIGHT * rate[part]) / top;
      const width = (x(rate.to) - x(rate.from)) * 0.8;
      return svg("rect", { class: part, x: x(rate.from), y: HEIGHT - height, width, height });
    });
  const rules = svg("path", { d: `M0 0H${WIDTH}M0 ${HEIGHT / 2}H${WIDTH}M0 ${HEIGHT}H${WIDTH}` });
  const frame = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none" };
  const { succeeded, failed } = samples.at(-1)?.[kind] ?? { succeeded: 0, failed: 0 };
  const now = h("strong", {}, latest ? figure(latest.all) : "–");
  return h(
    "section",
    { class: `card chart ${kind}` },
    h("header", {}, h("h2", {}, title), h("p", {}, now, " a second")),
    h("span", { class: "axis" }, `${count(top)}/s`),
    svg("svg", { ...frame, "aria-hidden": "true" }, rules, ...bars("all"), ...bars("failed")),
    h(
      "footer",
      {},
      h("span", {}, "The last minute"),
      h("span", { class: "key all" }, `${count(succeeded)} succeeded`),
      h("span", { class: "key failed" }, `${count(failed)} ${failure}`),
    ),
  );
}
