// The forms: confirming an action, editing a user, and exporting a file of them.

import { call, send } from "./api.js";
import { h } from "./dom.js";
import { changed, problem, toast } from "./parts.js";

/** @import { Api } from "./api.js" */
/** @import { Attributes, Child } from "./dom.js" */

/**
 * Opens a modal form. It stays open, showing the cause, if the gateway refuses.
 * @param {string} title
 * @param {string} verb on its button
 * @param {(form: FormData) => Promise<string>} act gives what to say
 * @param {Child[]} fields
 */
export function dialog(title, verb, act, ...fields) {
  const outcome = h("div");
  const button = h("button", { class: "primary" }, verb);
  /** @param {Event} event */
  const submit = async (event) => {
    event.preventDefault();
    if (form.ariaBusy) return;
    form.ariaBusy = "true";
    try {
      toast(await act(new FormData(form)));
      element.close();
      changed();
    } catch (error) {
      outcome.replaceChildren(problem(error));
    }
    form.ariaBusy = null;
  };
  const cancel = h("button", { type: "button", click: () => element.close() }, "Cancel");
  const buttons = h("div", { class: "actions" }, cancel, button);
  const form = h("form", { submit }, h("h2", {}, title), ...fields, outcome, buttons);
  /** @type {HTMLDialogElement} */
  const element = h("dialog", { "aria-label": title, close: () => element.remove() }, form);
  document.body.append(element);
  element.showModal();
}

/**
 * @param {string} label
 * @param {Attributes} attributes of its input
 */
export const field = (label, attributes) =>
  h("label", {}, label, h("input", { autocomplete: "off", ...attributes }));

/**
 * @param {string} label
 * @param {string} name
 * @param {string[]} values
 * @param {string} chosen
 */
function choice(label, name, values, chosen) {
  const options = values.map((value) => h("option", { selected: value === chosen }, value));
  return h("label", {}, label, h("select", { name }, ...options));
}

/** @param {Api["User"]} [user] without one, a user is added */
export function editUser(user) {
  /** @type {Record<string, string>} */
  const before = {
    number: user?.number ?? "",
    name: user?.name ?? "",
    auth_name: user?.auth_name ?? "",
    mobility: user?.mobility ?? "pum",
    option: user?.option ?? "all-call",
    unsolicited: user?.unsolicited ? "yes" : "no",
    mailboxes: user?.mailboxes.join(" ") ?? "",
  };
  /** @type {(label: string, name: string, more?: Attributes) => Child} */
  const text = (label, name, more) => field(label, { name, value: before[name] ?? "", ...more });
  /** @type {(label: string, name: "password" | "pin") => Child} */
  const secret = (label, name) => {
    const placeholder = user?.secrets.includes(name) ? "unchanged" : "";
    return field(label, { name, type: "password", autocomplete: "new-password", placeholder });
  };
  /** @type {(label: string, name: string, ...values: string[]) => Child} */
  const oneOf = (label, name, ...values) => choice(label, name, values, before[name] ?? "");
  /** @param {FormData} form */
  const store = async (form) => {
    const edited = [...form].filter(([key, value]) => value !== (before[key] ?? ""));
    const [method, path] = user ? ["PATCH", `users/${user.number}`] : ["POST", "users"];
    const stored = await call("User", method, path, Object.fromEntries(edited));
    location.hash = `#/numbers/${stored.number}`;
    return `User ${stored.number} is stored.`;
  };
  const fields = [
    !user && text("Number", "number", { required: true, inputmode: "numeric" }),
    text("Name", "name"),
    secret("SIP password", "password"),
    text("Digest name, if not the number", "auth_name"),
    oneOf("Mobility", "mobility", "pum", "wtm"),
    oneOf("Registers for", "option", "all-call", "in-call", "out-call"),
    secret("PIN", "pin"),
    oneOf("NOTIFY without a subscription", "unsolicited", "no", "yes"),
    text("Shared mailboxes", "mailboxes"),
  ];
  const title = user ? `User ${user.number}` : "Add a user";
  dialog(title, "Save", store, h("div", { class: "fields" }, ...fields));
}

/**
 * @param {string} name
 * @param {Blob} file
 */
export function download(name, file) {
  const href = URL.createObjectURL(file);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function exportUsers() {
  /** @param {FormData} form */
  const save = async (form) => {
    const file = await (await send("GET", `users.csv?secrets=${form.has("secrets")}`)).blob();
    download("users.csv", file);
    return "The users are in users.csv.";
  };
  const box = h("input", { type: "checkbox", name: "secrets" });
  const secrets = h("label", { class: "inline secrets" }, box, "Include passwords and PINs");
  const about = h("p", { class: "dim" }, "Saves every user in a CSV file.");
  dialog("Export users", "Export", save, about, secrets);
}
