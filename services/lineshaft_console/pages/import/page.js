// Imports a file with a preview. The address holds the upload's id, so a reload takes it up again.

import {
  badge,
  button,
  card,
  confirm,
  empty,
  h,
  header,
  link,
  loading,
  may,
  redraw,
  table,
  toast,
} from "../kit/index.js";
import { Job } from "./job.js";
import { optionsCard, SUGGESTED, suggestions } from "./options.js";
import { firstRows, signals, understood, written } from "./report.js";
import { size, status } from "./status.js";

const BACK = { href: link("trends"), label: "Trends" };
const TITLE = "Import a file";

/** The options to start with: a device that is named after the file. @param {string} name */
function usual(name) {
  const stem = name.replace(/\.\w{1,8}$/, "").replace(/[/+#]/g, " ");
  return { device: stem.replace(/^[\s.]+|\s+$/g, "") || "imported" };
}

/** @param {import("../kit/index.js").Page} page */
export default function open(page) {
  page.title = TITLE;
  if (!may("publish")) {
    const text = "Importing takes the role operator or admin. Sign in with such a token.";
    return () => [
      header(TITLE, { back: BACK }),
      card({}, empty("Your role may not import", text, { icon: "lock" })),
    ];
  }
  /** @type {Job | undefined} */
  let job;
  let dragging = false;
  /** @type {HTMLInputElement} */
  let chooser;
  const listing = { all: false };
  const earlier = page.load(() => page.api.get("/v1/imports"), { every: 5 });
  const devices = page.load(async () => {
    const found = await page.api.all("/v1/devices", "devices", {}, { limit: 1000 });
    const paths = found.map((each) => each.path);
    return suggestions(SUGGESTED.device, paths);
  });

  const id = page.query.get("id");
  if (id) {
    job = new Job(page.signal, id);
    job.resume(usual);
  }
  page.unsaved = () => job?.doing === "upload";

  /** @param {FileList | null | undefined} files */
  function take(files) {
    if (!files?.length) return;
    if (files.length > 1) return toast(new Error("Import one file at a time."));
    if (!files[0].size) return toast(new Error(`${files[0].name} is empty.`));
    if (job?.doing === "store") return toast(new Error("Wait until this file is stored."));
    // If this fails, the file expires by itself.
    job?.remove().catch(() => {});
    job = new Job(page.signal);
    job.options = usual(files[0].name);
    listing.all = false;
    page.setQuery({ id: job.id });
    job.upload(files[0]);
  }

  async function discard() {
    const text = "What has been stored so far stays. Importing the file again finishes it.";
    const asked = { title: "Stop the import?", text, action: "Stop", danger: true };
    if (job?.doing === "store" && !(await confirm(asked))) return;
    const old = job;
    job = undefined;
    page.setQuery({});
    await old?.remove();
    earlier.reload();
  }

  // A file that is dropped beside the target would otherwise take the place of the console.
  for (const type of ["dragover", "dragleave", "drop"]) {
    const listener = (/** @type {any} */ event) => {
      if (!event.dataTransfer?.types.includes("Files")) return;
      event.preventDefault();
      dragging = type === "dragover";
      if (type === "drop") take(event.dataTransfer.files);
      redraw();
    };
    addEventListener(type, listener, { signal: page.signal });
  }

  const input = h("input", {
    type: "file",
    hidden: true,
    ref: (/** @type {HTMLInputElement} */ element) => {
      chooser = element;
    },
    onchange: () => {
      take(chooser.files);
      chooser.value = "";
    },
  });
  const choose = () => chooser.click();

  function start() {
    const text =
      "CSV, TSV, Excel or Parquet, as a historian, a logger or a spreadsheet has written it, up " +
      "to 2 GB. You see how it is read before anything is stored.";
    const action = button("Choose a file", { kind: "primary", onclick: choose });
    return [
      h(
        "div.target",
        { class: { dragging } },
        empty("Drop a file here", text, { icon: "upload", action }),
      ),
      earlier.data?.imports.length > 0 && waiting(earlier.data.imports),
    ];
  }

  /** @param {any[]} rows */
  function waiting(rows) {
    /** @param {any} row */
    const remove = (row) =>
      (row.dry_run || !["queued", "checking", "storing"].includes(row.state)) &&
      button(`Discard ${row.file}`, {
        icon: "trash",
        iconOnly: true,
        kind: "quiet",
        onclick: () => new Job(page.signal, row.id).remove().then(earlier.reload),
      });
    /** @type {import("../kit/widgets.js").Column<any>[]} */
    const columns = [
      {
        title: "File",
        class: "main",
        cell: (row) => h("a", { href: link("import", "", { id: row.id }) }, row.file),
      },
      { title: "Device", cell: (row) => row.options?.device },
      { title: "Size", class: "number tight", cell: (row) => size(row.size) },
      { title: "State", class: "tight", cell: (row) => badge(row.state) },
      { title: "Actions", class: "controls", cell: remove },
    ];
    const label = "Your files of the last hour";
    return card({ title: label, flush: true }, table({ label, columns, rows, key: (r) => r.id }));
  }

  /** @param {Job} job */
  function work(job) {
    const { told, shown, doing } = job;
    if (!told && !job.error) return loading();
    const done = told?.state === "stored";
    const actions = [
      doing !== "store" && button("Another file", { small: true, onclick: choose }),
      !done && button(doing === "store" ? "Stop" : "Discard", { small: true, onclick: discard }),
    ];
    const title = told ? [told.file, " ", h("span.muted", size(told.size))] : "No file";
    const report = shown?.report;
    return h(
      "div.work",
      { key: job.id, class: { dragging } },
      card(
        { title, actions, class: "status" },
        h("div.stack", { tabindex: -1, "aria-live": "polite", drawn: keepFocus }, status(job)),
      ),
      h("div.side", told && !done && optionsCard(job), report && understood(report)),
      h(
        "div.findings",
        { class: { old: Boolean(job.error) || doing === "preview" } },
        report && [signals(report, listing, done ? undefined : job), firstRows(report)],
        !done && shown?.lines.length > 0 && written(shown.lines),
      ),
    );
  }

  return () => [header(TITLE, { back: BACK }), input, devices.data, job ? work(job) : start()];
}

/** The button that had the focus goes with its step, and the keyboard goes on from the next.
 * @param {HTMLElement} element */
function keepFocus(element) {
  const step = element.firstElementChild;
  if (document.activeElement === document.body && step !== lastStep)
    element.focus({ preventScroll: true });
  lastStep = step;
}

/** @type {Element | null} */
let lastStep = null;
