// One number's story: what is wrong, all that is known, the signalling, and what can be done.

import { call, send } from "./api.js";
import { callsCard } from "./calls.js";
import { dialog, editUser, field } from "./dialogs.js";
import { h, redraw } from "./dom.js";
import { ladder } from "./ladder.js";
import { delivery } from "./lists.js";
import { action, badge, card, clock, code, duration, lamp, numberLink } from "./parts.js";
import { prose, theirs } from "./parts.js";

/** @import { Api } from "./api.js" */
/** @import { Child } from "./dom.js" */
/** @import { Page } from "./parts.js" */

/** @type {(...parts: Child[]) => Child} */
const line = (...parts) => h("p", { class: "spaced" }, ...parts);

/** @type {(text: Child) => Child} */
const dim = (text) => text && h("span", { class: "dim" }, text);

/** @type {(name: string, lines: Child[]) => Child} */
const topic = (name, lines) =>
  h("div", {}, h("dt", {}, name), h("dd", {}, ...(lines.length > 0 ? lines : [dim("none")])));

/** @param {Api["Session"] | Api["Visit"]} place */
function session(place) {
  const left = place.seconds_left === null ? "" : `, ${duration(place.seconds_left)} left`;
  const about = `${place.option}, for ${duration(place.age_seconds)}${left}`;
  const desk = "terminal" in place && h("span", {}, "on the phone of ", numberLink(place.terminal));
  return line(code(place.address), desk, dim(about));
}

/** @param {Api["Holding"]} held */
function holding(held) {
  const counts = `${held.new ?? "some"} new, ${held.old} old`;
  const centre = { operator: "an operator", pisn: "the PISN", voicemail: "voicemail" }[held.source];
  const named = held.centre && held.source !== "operator" ? ` (${held.centre})` : "";
  const heard = dim(`${held.type}, from ${centre}${named}, ${duration(held.age_seconds)} ago`);
  const full = held.full_percent !== null && badge("warn", `${held.full_percent}% full`);
  return line(held.mailbox && theirs(held.mailbox), h("span", {}, counts), heard, full);
}

/** @param {Api["Story"]} story */
function facts({ user, route, mobility, registrations, subscriptions, mailbox, failures }) {
  const source = user?.source === "file" ? "the configuration file" : "the store";
  const account = user && `${user.mobility.toUpperCase()}, ${user.option}, kept in ${source}`;
  const links = route.map(({ name, up }) =>
    line("Behind link", theirs(name), up ? badge("ok", "up") : badge("fault", "down")),
  );
  const phones = registrations
    .flatMap((it) => it.bindings)
    .map((phone) => {
      const from = `${phone.transport} ${phone.source}, ${duration(phone.expires_in)} left`;
      return line(phone.user_agent && theirs(phone.user_agent), code(phone.contact), dim(from));
    });
  const watches = subscriptions.map(({ event, watching, expires_in, up_to_date }) =>
    line(
      `${event} of`,
      ...watching.map(numberLink),
      up_to_date ? badge("ok", "up to date") : badge("warn", "NOTIFY owed"),
      dim(`${duration(expires_in)} left`),
    ),
  );
  const sent = mailbox?.delivered_to && line(`To ${mailbox.delivered_to}`, delivery(mailbox));
  const owed = mobility.owed.map(({ operation, to, state, age_seconds }) =>
    line(code(operation), `to ${to}`, badge("warn", state), dim(`for ${duration(age_seconds)}`)),
  );
  const failed = failures.map(({ at, cause, times, resolved }) =>
    line(
      theirs(cause),
      dim(times > 1 ? `${times} times, last at ${clock(at)}` : clock(at)),
      resolved && badge("ok", "succeeded since"),
    ),
  );
  return h(
    "dl",
    { class: "facts" },
    topic("User", account ? [account] : []),
    topic("Home", mobility.home_here ? ["Here"] : links),
    mobility.home_here && topic("Sessions", mobility.sessions.map(session)),
    topic("Visits", mobility.visits.map(session)),
    topic("Phones", phones),
    topic("Subscriptions", watches),
    topic("Messages", [...(mailbox?.holdings.map(holding) ?? []), ...(sent ? [sent] : [])]),
    topic("Owed", owed),
    topic(
      "Failures",
      failed.length > 0 ? failed : [dim("none on record since the gateway started")],
    ),
  );
}

/** @param {string} number */
function lightLamp(number) {
  /** @param {FormData} form */
  const light = async (form) => {
    await send("PUT", `mailboxes/${number}/lamp`, { waiting: true, new: Number(form.get("new")) });
    return `The lamp of ${number} is on.`;
  };
  const count = field("New messages", {
    name: "new",
    type: "number",
    min: 1,
    value: 1,
    required: true,
  });
  const about = h("p", { class: "dim" }, "It stays on until it is cleared here.");
  dialog(`Light the lamp of ${number}`, "Light", light, count, about);
}

/** @param {Api["Story"]} story */
function actions({ number, user, registrations, displaced, mobility }) {
  /** @type {(done: string, ...request: Parameters<typeof send>) => () => Promise<string>} */
  const doing =
    (done, ...request) =>
    () =>
      send(...request).then(() => done);
  const mailbox = `mailboxes/${number}`;
  const clear = doing(`The lamp of ${number} is off.`, "PUT", `${mailbox}/lamp`, {
    waiting: false,
  });
  const resend = doing("The lamp is being sent again.", "POST", `${mailbox}/resend`);
  const unlock = doing(`${number} is unlocked.`, "POST", `users/${number}/unlock`);
  const deregister = doing(`${number} is de-registered.`, "DELETE", `registrations/${number}`);
  const remove = doing(`User ${number} is removed.`, "DELETE", `users/${number}`);
  /** @type {(verb: string, act: () => Promise<string>, warning: string) => Child} */
  const grave = (verb, act, warning) =>
    action(verb, () => dialog(`${verb} ${number}?`, verb, act, h("p", {}, warning)), "danger");
  const edit = async () => editUser(await call("User", "GET", `users/${number}`));
  return [
    action("Light lamp", () => lightLamp(number)),
    action("Clear lamp", clear),
    action("Resend lamp", resend),
    mobility.locked_seconds !== null && action("Unlock", unlock),
    user?.source === "store" && action("Edit", edit),
    (registrations.length > 0 || displaced) &&
      grave("De-register", deregister, "No call reaches their phones until those register again."),
    user?.source === "store" && grave("Remove", remove, "Their phones are de-registered too."),
  ];
}

/**
 * @param {string} number
 * @returns {Page}
 */
export function story(number) {
  const [top, findings, known] = [
    h("div", { class: "top" }),
    h("ul", { class: "findings" }),
    h("div"),
  ];
  const [calls, signalling] = [h("div"), ladder()];
  const refresh = async () => {
    const story = await call("Story", "GET", `numbers/${number}`);
    const title = h("h1", {}, code(number), story.user?.name && theirs(story.user.name));
    const buttons = h("div", { class: "actions" }, ...actions(story));
    redraw(top, title, lamp(story.mailbox?.waiting ?? false), buttons);
    const finding = (/** @type {Api["Finding"]} */ { level, text }) =>
      h("li", { class: level }, badge(level, level), h("span", {}, ...prose(text)));
    redraw(findings, ...story.findings.map(finding));
    redraw(known, facts(story));
    redraw(calls, callsCard(story));
    calls.hidden = story.calls.length === 0;
    signalling.draw(story.signalling);
  };
  const left = h(
    "div",
    { class: "stack" },
    card("Findings", findings),
    calls,
    card("Details", known),
  );
  const columns = h("div", { class: "story" }, left, signalling.element);
  return { title: number, element: h("div", {}, top, columns), refresh };
}
