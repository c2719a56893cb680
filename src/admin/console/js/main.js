// Signs in, chooses the page that the address names, and keeps it fresh.

import { Refusal, call, session } from "./api.js";
import { field } from "./dialogs.js";
import { byId, h, redraw } from "./dom.js";
import { mailboxes, registrations, users } from "./lists.js";
import { overview } from "./overview.js";
import { badge, empty, problem, prose, sentence } from "./parts.js";
import { record } from "./rates.js";
import { story } from "./story.js";

/** @import { Api } from "./api.js" */
/** @import { Page } from "./parts.js" */

const REFRESH_MS = 2000;

/** @type {Page | undefined} */
let page;
/** @type {Api["Status"] | undefined} */
let status;

/** @returns {Page} */
function choosePage() {
  const [path = "", query] = location.hash.replace(/^#\/?/, "").split("?");
  const number = path.match(/^numbers\/(\d{1,20})$/)?.[1];
  if (number) return story(number);
  const list = new Map(Object.entries({ users, registrations, mailboxes })).get(path);
  if (list) return list(new URLSearchParams(query));
  if (path === "") return overview(() => status);
  const element = empty("There is no such page.", "Choose one above.");
  return { title: "No such page", element, refresh() {} };
}

function navigate() {
  document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
  document.body.classList.toggle("in", session.token() !== null);
  if (session.token() === null) return signIn();
  page = choosePage();
  document.title = `${page.title} · sipinx`;
  for (const link of document.querySelectorAll(".bar nav a")) {
    link.ariaCurrent = link.textContent === page.title ? "page" : null;
  }
  byId("page").replaceChildren(page.element);
  byId("page").focus({ preventScroll: true });
  scrollTo(0, 0);
  refresh();
}

/** @param {unknown} [refusal] of the token that was last tried */
function signIn(refusal) {
  session.end();
  page = status = undefined;
  document.body.classList.remove("in");
  /** @param {Event} event */
  const submit = (event) => {
    event.preventDefault();
    session.begin(String(new FormData(form).get("token")).trim());
    navigate();
  };
  const token = { name: "token", type: "password", pattern: "\\s*[!-~]+\\s*", required: true };
  const form = h(
    "form",
    { class: "card sign-in", submit },
    h("h1", {}, "Sign in"),
    h("p", { class: "dim" }, ...prose("Enter the `token` of `[admin]` in the configuration.")),
    field("Token", { ...token, autocomplete: "current-password" }),
    refusal !== undefined && problem(refusal),
    h("button", { class: "primary" }, "Sign in"),
  );
  byId("banner").replaceChildren();
  byId("page").replaceChildren(form);
  form.querySelector("input")?.focus();
}

async function refresh() {
  const shown = page;
  if (!shown) return;
  try {
    status = await call("Status", "GET", "status");
    record(status);
    const state = status.serving ? badge("ok", "serving") : badge("fault", "not serving");
    redraw(byId("health"), `Node ${status.node}`, state);
    await shown.refresh();
    if (page) redraw(byId("banner"), status.cause && `This node is not serving: ${status.cause}.`);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    if (shown !== page) return;
    if (error.status === 401) return signIn(error);
    if (error.status === 0) redraw(byId("health"), badge("fault", "no answer"));
    redraw(byId("banner"), `${sentence(error.message)}. What is shown may be out of date.`);
  }
}

function keepFresh() {
  setTimeout(() => (document.hidden ? keepFresh() : refresh().finally(keepFresh)), REFRESH_MS);
}

const wanted = /** @type {HTMLInputElement} */ (byId("explain-number"));
byId("explain").addEventListener("submit", (event) => {
  event.preventDefault();
  location.hash = `#/numbers/${wanted.value.trim()}`;
  wanted.value = "";
});
byId("sign-out").addEventListener("click", () => signIn());
addEventListener("keydown", (event) => {
  if (event.key !== "/" || document.activeElement?.matches("input, select")) return;
  event.preventDefault();
  wanted.focus();
});
addEventListener("hashchange", navigate);
addEventListener("changed", refresh);
navigate();
keepFresh();
