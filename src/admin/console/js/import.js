// Importing a list of users: a dry run shows how it is read, and each choice runs another.

import { call, Refusal } from "./api.js";
import { dialog, download } from "./dialogs.js";
import { h } from "./dom.js";
import { code, count, problem, prose, sentence, table, theirs } from "./parts.js";

/** @import { Api } from "./api.js" */
/** @import { Child } from "./dom.js" */
/** @typedef {Api["ImportColumn"]} Column */

/** With more unread columns than this, they are folded away. */
const FEW_COLUMNS = 3;
const MOST_ROWS = 50;

/** What the operator has said about the file. */
class Choices {
  /** @type {Map<string, string>} each column's key; empty leaves it out */
  map = new Map();
  sheet = "";
  generate = false;

  /** @param {boolean} dryRun */
  path(dryRun) {
    const query = new URLSearchParams({ dry_run: String(dryRun) });
    for (const [column, key] of this.map) query.append("map", `${column}=${key}`);
    if (this.sheet) query.set("sheet", this.sheet);
    if (this.generate) query.set("generate_passwords", "true");
    return `users.csv?${query}`;
  }

  /**
   * @param {Api["ImportLayout"]} layout
   * @param {Column} column
   * @param {string} key which no other column keeps
   */
  assign(layout, column, key) {
    const isUnique = layout.columns.filter(({ name }) => name === column.name).length === 1;
    for (const [other, its] of this.map) if (key && its === key) this.map.delete(other);
    this.map.set(column.name && isUnique ? column.name : column.letter, key);
  }

  /** @param {Column} column */
  has({ name, letter }) {
    return this.map.has(name) || this.map.has(letter);
  }
}

/** @param {Api["ImportReport"]} report */
const totals = ({ added, changed, unchanged, skipped }) =>
  `${count(added)} added, ${count(changed)} changed, ${count(unchanged)} unchanged, ` +
  `${count(skipped)} skipped`;

/**
 * @param {string} label
 * @param {[value: string, text: string][]} options
 * @param {string} chosen
 * @param {(value: string) => void} choose
 */
function select(label, options, chosen, choose) {
  /** @type {HTMLSelectElement} */
  const element = h(
    "select",
    { "aria-label": label, change: () => choose(element.value) },
    ...options.map(([value, text]) => h("option", { value, selected: value === chosen }, text)),
  );
  return element;
}

/**
 * Which sheet is read, and which column is which key.
 * @param {Api["ImportLayout"]} layout
 * @param {Choices} choices
 * @param {boolean} isAsking a suggestion is then a question, which "not read" must answer too
 * @param {() => void} retry
 */
function layoutOf(layout, choices, isAsking, retry) {
  /** @type {(values: string[]) => [string, string][]} */
  const plainly = (values) => values.map((value) => [value, value]);
  /** @param {Column} column */
  const row = (column) => {
    const isOpen = isAsking && !column.key && column.suggestion && !choices.has(column);
    /** @type {[string, string][]} */
    const options = [["", "not read"], ...plainly(layout.keys)];
    if (isOpen) options.unshift(["?", "Choose…"]);
    const label = `Read ${column.name || `column ${column.letter}`} as`;
    const keys = select(label, options, isOpen ? "?" : (column.key ?? ""), (key) => {
      choices.assign(layout, column, key);
      retry();
    });
    const hint = column.suggestion && h("span", { class: "dim" }, `perhaps ${column.suggestion}`);
    return [column.letter, theirs(column.name), h("span", { class: "choice" }, keys, hint)];
  };
  /** @param {Column[]} columns */
  const rows = (columns) => table(["Column", "Header", "Read as"], columns.map(row));
  const isIdle = (/** @type {Column} */ it) => !it.key && !it.suggestion && !choices.has(it);
  const idle = layout.columns.filter(isIdle);
  const isFolded = idle.length > FEW_COLUMNS && idle.length < layout.columns.length;
  /** @type {[string, string][]} */
  const sheets = plainly(layout.sheets);
  if (!layout.sheet) sheets.unshift(["", "Choose…"]);
  const sheet = select("Sheet", sheets, layout.sheet ?? "", (name) => {
    choices.sheet = name;
    choices.map.clear();
    retry();
  });
  return [
    layout.product && h("p", {}, `This looks like a list from ${layout.product}.`),
    layout.sheets.length > 1 && h("label", { class: "inline" }, "Sheet", sheet),
    layout.columns.length > 0 && rows(layout.columns.filter((it) => !isFolded || !isIdle(it))),
    isFolded && h("details", {}, h("summary", {}, `${idle.length} more are not read`), rows(idle)),
  ];
}

/**
 * @param {Api["ImportReport"]} report of a dry run
 * @param {Choices} choices
 * @param {() => void} retry
 */
function preview(report, choices, retry) {
  const change = () => {
    choices.generate = !choices.generate;
    retry();
  };
  const lacking = report.without_password + report.generated;
  const offer = `Generate the missing passwords (${count(lacking)}), and download them`;
  const box = h("input", { type: "checkbox", checked: choices.generate, change });
  const samples = report.sample.rows.map((row) => row.map(theirs));
  const changes = report.rows.slice(0, MOST_ROWS).map(({ number, outcome, keys }) => {
    const why = outcome === "skipped" ? "the configuration file wins" : keys.join(", ");
    return [code(number), outcome, why];
  });
  return [
    h("p", {}, h("strong", {}, `Importing would leave ${totals(report)}.`)),
    ...report.warnings.map((it) => h("p", { class: "warning" }, ...prose(sentence(it)))),
    lacking > 0 && h("label", { class: "inline" }, box, offer),
    ...layoutOf(report.layout, choices, false, retry),
    samples.length > 0 && h("h3", {}, "The first rows"),
    samples.length > 0 && table(report.sample.keys, samples),
    (changes.length > 0 || report.notes.length > 0) &&
      h(
        "details",
        {},
        h("summary", {}, "Changes and notes"),
        ...report.notes.map((note) => h("p", { class: "dim" }, ...prose(sentence(note)))),
        changes.length > 0 && table(["Number", "Outcome", "Keys"], changes),
      ),
  ];
}

/**
 * @param {unknown} error
 * @param {Choices} choices
 * @param {() => void} retry
 */
function refusal(error, choices, retry) {
  /** @type {Partial<Api["ImportRefusal"]>} */
  const { layout, map = [] } = error instanceof Refusal ? error.body : {};
  const click = () => {
    for (const pair of map) {
      const at = pair.lastIndexOf("=");
      choices.map.set(pair.slice(0, at), pair.slice(at + 1));
    }
    retry();
  };
  const accept = h("button", { type: "button", click }, "Use the suggestions");
  return [
    problem(error),
    ...(layout ? layoutOf(layout, choices, map.length > 0, retry) : []),
    map.length > 0 && h("p", {}, accept),
  ];
}

export function importUsers() {
  let choices = new Choices();
  let latest = 0;
  const shown = h("div", { role: "status" });
  const retry = async () => {
    const [file, turn] = [input.files?.[0], ++latest];
    if (!file) return shown.replaceChildren();
    shown.ariaBusy = "true";
    /** @type {Child[]} */
    const parts = await call("ImportReport", "POST", choices.path(true), file).then(
      (report) => preview(report, choices, retry),
      (error) => refusal(error, choices, retry),
    );
    if (turn !== latest) return;
    // The control that was just changed is drawn anew, and keeps the focus.
    const controls = () => [...shown.querySelectorAll("select, input")];
    const focused = controls().find((it) => it === document.activeElement);
    shown.replaceChildren(h("div", { class: "preview" }, ...parts));
    shown.ariaBusy = null;
    const successor = focused && controls().find((it) => it.ariaLabel === focused.ariaLabel);
    if (successor instanceof HTMLElement) successor.focus();
  };
  const change = () => {
    choices = new Choices();
    shown.replaceChildren("Reading…");
    return retry();
  };
  const accept = ".csv,.tsv,.txt,.xlsx,.xlsm";
  const input = h("input", { type: "file", accept, required: true, change });
  const load = async () => {
    const report = await call("ImportReport", "POST", choices.path(false), input.files?.[0]);
    if (!report.passwords) return `Users: ${totals(report)}.`;
    download("passwords.csv", new Blob([report.passwords], { type: "text/csv" }));
    return `Users: ${totals(report)}. Their passwords are in passwords.csv: keep it private.`;
  };
  const about = "Your PBX's export, or a list of your own. You see how it is read first.";
  const help = h("p", { class: "dim" }, `${about} Every row loads, or none does.`);
  const file = h("label", { class: "import" }, "A CSV or .xlsx file", input);
  dialog("Import users", "Import", load, file, help, shown);
}
