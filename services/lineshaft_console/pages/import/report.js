// What a file holds, and how it is understood.

import {
  badge,
  card,
  count,
  facts,
  formatTime,
  formatUnit,
  formatValue,
  h,
  hidden,
  nanos,
  table,
  zoneName,
} from "../kit/index.js";
import { give, worded } from "./options.js";

const FEW_SIGNALS = 50;
const FIRST_ROWS = 8;

const number = (/** @type {number} */ value) => value.toLocaleString("en");
const precise = (/** @type {string} */ time) => /\.\d/.test(time);

/** @param {any} report */
export function understood(report) {
  const pairs = report.understood.map((/** @type {any} */ { topic, text }) => [
    topic[0].toUpperCase() + topic.slice(1),
    worded(text),
  ]);
  const skipped = report.skipped_rows > 0 && count(report.skipped_rows, "row");
  return card({ title: "How it is read" }, facts([...pairs, ["Skipped", skipped]]));
}

/**
 * With a job, a signal can be left out.
 * @param {any} report @param {{all: boolean}} state @param {import("./job.js").Job} [job]
 */
export function signals(report, state, job) {
  const rows = state.all ? report.series : report.series.slice(0, FEW_SIGNALS);
  const leave = (/** @type {any} */ row) =>
    h(
      "button.button.small",
      {
        type: "button",
        disabled: report.signals === 1 || job?.doing === "store",
        onclick: () => job && give(job, "ignore", [row.name]),
      },
      "Leave out",
      hidden(` ${row.path}`),
    );
  /** @type {(import("../kit/widgets.js").Column<any> | undefined | false)[]} */
  const columns = [
    { title: "Signal", class: "main", cell: (row) => row.path },
    { title: "Type", class: "tight", cell: (row) => row.type },
    report.series.some((/** @type {any} */ row) => row.unit) && {
      title: "Unit",
      class: "tight",
      cell: (row) => formatUnit(row.unit),
    },
    { title: "Samples", class: "number tight", cell: (row) => number(row.samples) },
    report.bad + report.uncertain > 0 && { title: "Not good", class: "tight", cell: flaws },
    job && { title: "In the history", class: "tight", cell: existing },
    job && { title: "Actions", class: "controls", cell: leave },
  ];
  const more =
    rows.length < report.series.length &&
    h("button.button.small", { type: "button", onclick: () => (state.all = true) }, "Show more");
  return card(
    { title: ["Signals ", h("span.count", number(report.signals))], flush: true },
    table({ label: "Signals", columns, rows, key: (row) => row.path }),
    rows.length < report.signals &&
      h("p.row.muted.rest", `And ${number(report.signals - rows.length)} more.`, more),
  );
}

/** @param {any} row */
function flaws(row) {
  const kinds = ["bad", "uncertain"].filter((kind) => row[kind]);
  return kinds.map((kind) => `${number(row[kind])} ${kind}`).join(", ");
}

/** @param {any} row */
function existing(row) {
  if (row.replaced) return badge(`replaces ${number(row.replaced)}`, "warning");
  if (row.existing) return `joins ${number(row.existing)} in this range`;
  return h("span.muted", row.known ? "none in this range" : "new signal");
}

/** The first samples with a row for each time, as they would be stored. @param {any} report */
export function firstRows(report) {
  /** @type {Map<string, Map<string, any>>} */
  const byTime = new Map();
  for (const sample of report.first_samples)
    byTime.set(sample.time, (byTime.get(sample.time) ?? new Map()).set(sample.path, sample));
  const times = [...byTime.keys()].sort((a, b) => Number(nanos(a) - nanos(b))).slice(0, FIRST_ROWS);
  if (!times.length) return null;
  const shown = report.series.filter((/** @type {any} */ each) =>
    times.some((time) => byTime.get(time)?.has(each.path)),
  );
  const precision = times.some(precise) ? "ms" : "s";
  const cell = (/** @type {any} */ sample) =>
    sample && [
      sample.value !== null && formatValue(sample.value, 15),
      sample.quality !== "good" && [" ", badge(sample.quality)],
    ];
  const below = commonStart(shown.map((/** @type {any} */ each) => each.path));
  return grid(
    "First rows, as they will be stored",
    [`Time (${zoneName(times[0])})`, ...shown.map((/** @type {any} */ s) => s.path.slice(below))],
    times.map((time) => [
      formatTime(time, { precision, zone: zoneName(time) !== zoneName(times[0]) }),
      ...shown.map((/** @type {any} */ each) => cell(byTime.get(time)?.get(each.path))),
    ]),
  );
}

/** The length of the whole levels that all paths start with. @param {string[]} paths */
function commonStart(paths) {
  const [first] = paths;
  let end = first.lastIndexOf("/");
  while (end > 0 && !paths.every((path) => path.startsWith(first.slice(0, end + 1))))
    end = first.lastIndexOf("/", end - 1);
  return end + 1;
}

/** @param {{number: number, cells: string[]}[]} lines */
export function written(lines) {
  const places = Array.from({ length: Math.max(...lines.map((l) => l.cells.length)) }, (_, i) => i);
  return grid(
    "The start of the file, as it is written",
    ["Line", ...places.map((place) => `Column ${place + 1}`)],
    lines.map((line) => [line.number, ...places.map((place) => line.cells[place])]),
  );
}

/** A table that keeps its shape, and scrolls. @param {string} title @param {any[]} heads @param {any[][]} rows */
function grid(title, heads, rows) {
  const head = heads.map((text) => h("th", { scope: "col" }, text));
  const body = rows.map(([first, ...cells]) =>
    h(
      "tr",
      h("th", { scope: "row" }, first),
      cells.map((each) => h("td", each)),
    ),
  );
  return card(
    { title, flush: true },
    h(
      "div.sheet",
      { role: "region", tabindex: 0, "aria-label": title },
      h("table", h("thead", h("tr", head)), h("tbody", body)),
    ),
  );
}
