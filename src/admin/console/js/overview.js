// The first page: the faults, the network as a picture, what the node holds, and its traffic.

import { call } from "./api.js";
import { chart } from "./chart.js";
import { h, redraw } from "./dom.js";
import { faultPanel } from "./faults.js";
import { badge, card, code, count, empty, since, table, theirs } from "./parts.js";

/** @import { Api } from "./api.js" */
/** @import { Child } from "./dom.js" */
/** @import { Page } from "./parts.js" */

/** @type {(name: string, value: Child) => Child} */
const row = (name, value) => h("div", {}, h("dt", {}, name), h("dd", {}, value));

/** @param {string[]} list */
const prefixes = (list) =>
  list.length > 0
    ? h("span", { class: "spaced" }, ...list.map((prefix) => code(`${prefix}…`)))
    : "none";

/** @type {(label: string, value: number, max: number) => Child} */
function gauge(label, value, max) {
  const meter = h("meter", { value, max, high: max * 0.8, optimum: 0, "aria-label": label });
  return row(label, h("span", { class: "gauge" }, meter, `${count(value)} / ${count(max)}`));
}

/** @type {(state: string, above: string, below: string) => Child} */
const wire = (state, above, below) =>
  h("div", { class: `wire ${state}` }, h("span", {}, above), h("i"), h("span", {}, below));

/**
 * @param {Api["Link"]} link
 * @param {string} now
 */
function branch(link, now) {
  const state = link.up ? "up" : "down";
  const lasted = link.since ? `${state} for ${since(link.since, now)}` : state;
  const exchange = h(
    "div",
    { class: `box exchange ${state}` },
    h("h3", {}, theirs(link.name), badge(link.up ? "ok" : "fault", state), prefixes(link.routes)),
    link.up &&
      h(
        "dl",
        {},
        gauge("Window", link.open, link.window),
        gauge("Queue", link.queued, link.queue),
        link.transport === "sip" && row("Calls", count(link.calls)),
        link.peer && row("Peer", code(link.peer)),
      ),
    !link.up && h("p", {}, link.last_error ?? "No connection has been made."),
  );
  return h("li", {}, wire(state, `QSIG over ${link.transport}`, lasted), exchange);
}

/** @param {Api["Status"]} status */
function network(status) {
  const { counts, links } = status;
  const figure = (/** @type {keyof Api["Counts"]} */ name) => (counts ? count(counts[name]) : "–");
  const phones = h(
    "div",
    { class: "box phones" },
    h("h3", {}, "SIP phones"),
    h("p", { class: "dim" }, status.domain),
    h(
      "dl",
      {},
      row("Registered", figure("registrations")),
      row("Subscribed", figure("subscriptions")),
    ),
  );
  const node = h(
    "div",
    { class: "box node" },
    h("p", {}, "This exchange"),
    h("h3", {}, status.node),
    h(
      "dl",
      {},
      row("Visitors", figure("vdb_users")),
      row("Own users, located", figure("hdb_users")),
      row("Home of", prefixes(status.home)),
      row("Running for", since(status.started, status.now)),
      row("Release", status.version),
    ),
  );
  const branches =
    links.length > 0
      ? h("ul", {}, ...links.map((link) => branch(link, status.now)))
      : empty("No links.", "Add a `[[link]]` to the configuration, and reload.");
  const sip = wire(status.serving ? "sip" : "down", "SIP", status.serving ? "serving" : "refusing");
  const picture = { class: "card network", "aria-label": "Links and their health" };
  return h("section", picture, phones, sip, node, branches);
}

/**
 * @param {Api["Counts"]} counts
 * @param {Api["CallSummary"]} calls
 */
function tiles(counts, calls) {
  /** @type {(name: string, value: number, more: string, href: string, bad?: boolean) => Child} */
  const tile = (name, value, more, href, bad) =>
    h(
      "a",
      { class: bad ? "card tile bad" : "card tile", href: `#/${href}` },
      h("span", {}, name),
      h("strong", {}, count(value)),
      h("small", {}, more),
    );
  const { users, registrations, lamps_refused, lamps_pending, pool_lent, pool_size } = counts;
  const isLow = pool_lent > pool_size * 0.9;
  return h(
    "div",
    { class: "tiles" },
    tile("Users", users, `${count(users - registrations)} offline`, "users"),
    tile(
      "Registered",
      registrations,
      `${count(counts.registering)} waiting`,
      "users?filter=registered",
    ),
    tile(
      "Calls now",
      calls.in_progress,
      `${count(calls.ended)} ended, ${count(calls.failed)} failed`,
      "calls?filter=in-progress",
    ),
    tile(
      "Lamps lit",
      counts.lamps_lit,
      `of ${count(counts.mailboxes)} mailboxes`,
      "mailboxes?filter=lit",
    ),
    tile("Lamps pending", lamps_pending, "not yet answered", "mailboxes?filter=pending"),
    tile(
      "Lamps refused",
      lamps_refused,
      "by other exchanges",
      "mailboxes?filter=refused",
      lamps_refused > 0,
    ),
    tile("Work owed", counts.owed_users, "to other exchanges", "owed"),
    tile(
      "Addresses lent",
      pool_lent,
      `of ${count(pool_size)}`,
      "registrations?sort=hosting_address",
      isLow,
    ),
  );
}

/** @param {Api["Status"]} status */
function callAlerts({ calls: { stop_by, records_error }, now }) {
  const left = stop_by && `New calls are refused, and the rest have ${since(now, stop_by)} to end.`;
  return [
    left && card("Alert", empty("The gateway is stopping.", left)),
    records_error && card("Alert", empty("Records of calls are being dropped.", records_error)),
  ];
}

/** @param {Api["Status"]} status */
function cluster({ cluster, cluster_error, now }) {
  if (cluster_error) return card("Cluster", empty("etcd cannot be asked.", cluster_error));
  if (!cluster) return null;
  const members = cluster.members.map((member) => [
    theirs(member.name),
    member.active ? badge("ok", "leader") : badge("note", "standby"),
    since(member.since, now),
    member.version,
  ]);
  return card(
    `Cluster ${cluster.name}`,
    !cluster.leader && empty("No member leads.", "Phones are refused until one does."),
    table(["Member", "Role", "For", "Release"], members),
  );
}

/**
 * @param {() => Api["Status"] | undefined} latest
 * @returns {Page}
 */
export function overview(latest) {
  const element = h("div", { class: "stack" });
  const refresh = async () => {
    const history = await call("History", "GET", "history");
    const status = latest();
    if (!status) return;
    const sip = chart(history, "responses", "SIP requests", "refused");
    const qsig = chart(history, "transactions", "QSIG operations", "failed");
    redraw(
      element,
      h("h1", { class: "unseen" }, "Overview"),
      ...status.alerts.map(({ kind, message }) => card("Alert", empty(`Store: ${kind}`, message))),
      ...callAlerts(status),
      status.serving && faultPanel(status.faults),
      network(status),
      status.counts && tiles(status.counts, status.calls),
      h("div", { class: "pair" }, sip, qsig),
      cluster(status),
    );
  };
  return { title: "Overview", element, refresh };
}
