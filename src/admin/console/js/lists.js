// The columns, filters and actions of each list.

import { call, send } from "./api.js";
import { dialog, editUser, exportUsers } from "./dialogs.js";
import { importUsers } from "./import.js";
import { h } from "./dom.js";
import { listPage } from "./list.js";
import { action, badge, code, count, duration, lamp } from "./parts.js";
import { numberLink, prose, theirs } from "./parts.js";

/** @import { Api } from "./api.js" */

/** @param {URLSearchParams} place */
export const users = (place) =>
  listPage(
    {
      title: "Users",
      hint: "Number or name",
      read: (query) => call("UserPage", "GET", `users?${query}`),
      columns: [
        ["Number", "number"],
        ["Name", "name"],
        ["Phone", "registered"],
        ["Mobility", "mobility"],
        ["Registers for"],
        ["Kept in", "source"],
      ],
      filters: () => [
        ["registered", "Registered"],
        ["unregistered", "Not registered"],
        ["no-password", "No password"],
        ["wireless", "Wireless"],
      ],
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
        action("Export", exportUsers, "reads"),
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
      columns: [
        ["Number", "number"],
        ["Name", "name"],
        ["Hosting address", "hosting_address"],
        ["From"],
        ["Phone", "user_agent"],
        ["Expires in", "expires_in"],
        ["Guests"],
      ],
      filters: () => [
        ["guests", "With guests"],
        ["several-phones", "Several phones"],
        ["udp", "UDP"],
        ["tcp", "TCP"],
        ["tls", "TLS"],
      ],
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
      columns: [
        ["Number", "number"],
        ["Name", "name"],
        ["Lamp", "waiting"],
        ["New", "new"],
        ["Old", "old"],
        ["Delivery", "delivery"],
        ["Cause"],
      ],
      filters: () => [
        ["lit", "Lit"],
        ["dark", "Dark"],
        ["pending", "Pending"],
        ["refused", "Refused"],
      ],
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

/**
 * @param {URLSearchParams} place
 * @param {() => Api["Status"] | undefined} latest
 */
export const faults = (place, latest) =>
  listPage(
    {
      title: "Faults",
      hint: "Number, name or cause",
      read: (query) => call("FaultPage", "GET", `faults?${query}`),
      columns: [["Number", "number"], ["Name", "name"], ["Cause", "cause"], ["What happened"]],
      usualSort: "cause",
      filters: () =>
        latest()?.faults?.causes.map((it) => [it.cause, `${it.title} (${count(it.count)})`]) ?? [],
      rows: ({ number, name, title, text }) => [
        [
          numberLink(number),
          theirs(name),
          badge("fault", title),
          h("bdi", { class: "wide" }, ...prose(text)),
        ],
      ],
      whenEmpty: [
        "No number is known to have a fault.",
        "If someone complains all the same, explain their number.",
      ],
      actions: [],
    },
    place,
  );

/** @param {URLSearchParams} place */
export const owed = (place) =>
  listPage(
    {
      title: "Work owed",
      hint: "Number or name",
      read: (query) => call("WhereaboutsPage", "GET", `owed?${query}`),
      columns: [["Number", "number"], ["Name", "name"], ["Operation"], ["To"], ["State"], ["For"]],
      filters: () => [],
      rows: ({ number, name, owed }) =>
        owed.map(({ operation, to, state, age_seconds }) => [
          numberLink(number),
          theirs(name),
          code(operation),
          code(to),
          badge("warn", state),
          duration(age_seconds),
        ]),
      whenEmpty: [
        "Nothing is owed.",
        "Other exchanges have answered every de-registration and deletion.",
      ],
      actions: [],
    },
    place,
  );
