// Signs in, chooses the page that the address names, and keeps it fresh.

import { Refusal, call, session } from "./api.js";
import { calls } from "./calls.js";
import { field } from "./dialogs.js";
import { byId, h, redraw } from "./dom.js";
import { faults, mailboxes, owed, registrations, users } from "./lists.js";
import { overview } from "./overview.js";
import { badge, count, empty, problem, prose, sentence } from "./parts.js";
import { story } from "./story.js";

/** @import { Api } from "./api.js" */
/** @import { Page } from "./parts.js" */

const REFRESH_MS = 2000;
/** A page that is slow to read, such as a long sorted list, waits this many times as long. */
const REST = 10;

/** @type {Page | undefined} */
let page;
/** @type {Api["Status"] | undefined} */
let status;

/** @returns {Page} */
function choosePage() {
  const [path = "", query] = location.hash.replace(/^#\/?/, "").split("?");
  const number = path.match(/^numbers\/(\d{1,20})$/)?.[1];
  if (number) return story(number);
  const lists = { faults, users, registrations, calls, mailboxes, owed };
  const list = new Map(Object.entries(lists)).get(path);
  if (list) return list(new URLSearchParams(query), () => status);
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
    link.ariaCurrent = link.firstChild?.textContent === page.title ? "page" : null;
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
    h("p", { class: "dim" }, ...prose("Enter the `token` or the `viewer_token` of `[admin]`.")),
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
    document.body.classList.toggle("viewer", status.role === "viewer");
    const affected = status.faults?.numbers;
    redraw(byId("affected"), affected ? badge("fault", count(affected)) : null);
    const state = status.serving ? badge("ok", "serving") : badge("fault", "not serving");
    redraw(
      byId("health"),
      `Node ${status.node}`,
      state,
      status.role === "viewer" && badge("note", "viewer"),
    );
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

async function keepFresh() {
  const began = performance.now();
  try {
    if (!document.hidden) await refresh();
  } finally {
    const rest = Math.min(REST * (performance.now() - began), REST * REFRESH_MS);
    setTimeout(keepFresh, Math.max(REFRESH_MS, rest));
  }
}

/** @param {string} typed a number, or a name that leads straight to its story if it is unique */
async function find(typed) {
  if (/^\d{1,20}$/.test(typed)) return `#/numbers/${typed}`;
  const search = new URLSearchParams({ search: typed });
  const found = await call("UserPage", "GET", `users?limit=2&${search}`).catch(() => null);
  const [only, ...others] = found?.items ?? [];
  return only && others.length === 0 ? `#/numbers/${only.number}` : `#/users?${search}`;
}

const wanted = /** @type {HTMLInputElement} */ (byId("explain-number"));
byId("explain").addEventListener("submit", async (event) => {
  event.preventDefault();
  const typed = wanted.value.trim();
  wanted.value = "";
  location.hash = await find(typed);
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
setTimeout(keepFresh, REFRESH_MS);
