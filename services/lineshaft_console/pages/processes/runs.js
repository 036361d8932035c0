// Lists of runs.

import {
  advice,
  badge,
  button,
  card,
  empty,
  field,
  formatDuration,
  h,
  link,
  loaded,
  millis,
  now,
  select,
  table,
  time,
} from "../kit/index.js";

export const OPEN = ["ready", "running", "suspended"];
/** The events by which a run changes its state. */
export const MOVED = ["process.*"];
const CHOICES = ["open", "running", "suspended", "ready", "succeeded", "failed", "aborted"];
const AT_FIRST = 50;

/** The start of an id is its time, so the end tells runs apart. @param {string} id */
export const shortId = (id) => id.slice(-8);
/** @param {string} id */
export const runLink = (id) => link("processes", `runs/${id}`);

/** How long a run has taken so far. @param {Record<string, any>} run */
export function lasted({ state, started, updated }) {
  if (!started || state === "ready") return "";
  const end = OPEN.includes(state) ? now() : millis(updated);
  return formatDuration(Math.max(0, Math.round(end - millis(started))) / 1000);
}

/** What a person most wants to know of a run besides its state. @param {Record<string, any>} run */
function remark(run) {
  const [unknown] = run.unknown_calls;
  return unknown ? `The outcome of ${unknown.path} is unknown.` : advice(run.error) || run.step;
}

/** @param {Record<string, any>[]} rows @param {{label: string, named: boolean}} options */
export function runTable(rows, { label, named }) {
  const title = (run) =>
    named ? [run.process, " ", h("span.mono", shortId(run.id))] : h("span.mono", shortId(run.id));
  const columns = [
    { title: "Run", class: "main", cell: (run) => h("a", { href: runLink(run.id) }, title(run)) },
    { title: "State", class: "tight", cell: (run) => badge(run.state) },
    { title: "Where", cell: (run) => remark(run) && h("span.description", remark(run)) },
    { title: "Started", class: "tight", cell: (run) => time(run.started) },
    { title: "Duration", class: "tight wide-only", cell: lasted },
    {
      title: "By",
      class: "wide-only",
      cell: (run) => (run.actor === `services/${run.process}` ? "its trigger" : run.actor),
    },
  ];
  return table({ label, columns, rows, key: (run) => run.id });
}

/**
 * The runs of one process or of all, by state.
 * @param {import("../kit/index.js").Page} page @param {string} [process]
 */
export function runList(page, process) {
  let state = CHOICES.find((each) => each === page.query.get("state")) ?? "";
  let shown = AT_FIRST;
  const query = () => ({ process, state: state === "open" ? OPEN : state, page_size: shown + 1 });
  const runs = page.load(
    (signal) => page.api.all("/v1/runs", "runs", query(), { limit: shown + 1, signal }),
    {
      events: { types: MOVED },
      every: 5,
    },
  );

  function onchange(chosen) {
    [state, shown, runs.data] = [chosen, AT_FIRST, undefined];
    page.setQuery({ tab: "runs", state });
    runs.reload();
  }

  function showMore() {
    shown += 4 * AT_FIRST;
    return runs.reload();
  }

  const list = (rows) =>
    rows.length
      ? [
          runTable(rows.slice(0, shown), { label: "Runs", named: !process }),
          rows.length > shown && h("div.more", button("Show older runs", { onclick: showMore })),
        ]
      : empty(
          state ? `No run is ${state}` : "No runs yet",
          state
            ? "Choose another state to see the others."
            : "A run appears here when a trigger fires or somebody starts a process.",
          { icon: "processes" },
        );
  const options = [
    ["", "All"],
    ...CHOICES.map((each) => [each, each[0].toUpperCase() + each.slice(1)]),
  ];
  return () => [
    h("div.toolbar", field("State", select({ options, value: state, onchange }))),
    card({ flush: true }, loaded(runs, list)),
  ];
}
