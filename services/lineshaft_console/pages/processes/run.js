// One run, as it moves.

import { settle } from "../devices/calls.js";
import {
  advice,
  badge,
  button,
  card,
  code,
  connection,
  encodePath,
  facts,
  h,
  header,
  link,
  loaded,
  may,
  notice,
  stringify,
  table,
  time,
} from "../kit/index.js";
import { diagramCard } from "./diagram.js";
import { STEERING, steer } from "./orders.js";
import { lasted, OPEN, runLink, runTable, shortId } from "./runs.js";

const ENTRIES_AT_ONCE = 200;
const SHOWN_CHILDREN = 50;
/** A long run is costly to draw, so the next look waits this many times as long as the last took. */
const PATIENCE = 4;
const ORDERS = {
  ready: ["abort"],
  running: ["suspend", "abort", "abort_and_undo"],
  suspended: ["resume", "abort", "abort_and_undo"],
};
const TONES = { started: "active", resumed: "active", retrying: "warning" };

/** @param {import("../kit/index.js").Page} page @param {string} id */
export function runPage(page, id) {
  page.title = `Run ${shortId(id)}`;
  const route = `/v1/runs/${encodeURIComponent(id)}`;
  let [wanted, notBefore] = [ENTRIES_AT_ONCE, 0];
  /** @type {any} */
  let known;
  const devices = new Map();
  const found = page.load(look, { every: 0.7 });

  /** @param {AbortSignal} signal */
  async function look(signal) {
    const began = performance.now();
    if (began < notBefore) return known;
    const revision = { known_revision: known?.run.revision };
    const answer = await page.api.get(`${route}/diagram`, revision, { signal });
    const next = { ...(answer.diagram?.nodes.length ? answer : { ...known, run: answer.run }) };
    next.entries = await trace(answer.run.entries, known?.entries ?? [], signal);
    for (const call of next.run.unknown_calls) call.device = await deviceOf(call.path);
    const parent =
      next.diagram.nodes.some((node) => node.kind === "run") ||
      next.entries.some((entry) => entry.details?.run);
    next.children = parent ? (await page.api.get("/v1/runs", { parent: id }, { signal })).runs : [];
    const open = [next.run, ...next.children].some((run) => OPEN.includes(run.state));
    notBefore = open ? began + PATIENCE * (performance.now() - began) : Infinity;
    known = next;
    return known;
  }

  /** A member's name may have slashes, so only the registry can tell. */
  async function deviceOf(path) {
    if (!devices.has(path)) {
      const found = await page.api.get(`/v1/members/${encodePath(path)}`).catch(() => null);
      devices.set(path, found?.device.path ?? path.slice(0, path.lastIndexOf("/")));
    }
    return devices.get(path);
  }

  /** The newest entries, of which only those that are new are fetched. */
  async function trace(last, had, signal) {
    const from = Math.max(0, last - wanted);
    const kept = had[0]?.number <= from + 1 ? had.filter((entry) => entry.number > from) : [];
    const after = kept.at(-1)?.number ?? from;
    if (after >= last) return kept;
    const options = { signal, limit: last - after };
    return [...kept, ...(await page.api.all(`${route}/trace`, "entries", { after }, options))];
  }

  function lookAgain() {
    notBefore = 0;
    return found.reload();
  }

  /** @param {string} call */
  async function settleCall(call) {
    await settle(await page.api.get(`/v1/calls/${call}`));
    await lookAgain();
  }

  function showEarlier() {
    wanted += ENTRIES_AT_ONCE;
    return lookAgain();
  }

  function controls(run) {
    // Resuming does nothing while a call is unsettled.
    const possible = (ORDERS[run.state] ?? []).filter(
      (o) => o !== "resume" || !run.unknown_calls.length,
    );
    if (!may("operate"))
      return possible.length > 0 && h("span.muted", "An operator can steer this run.");
    const icons = { suspend: "pause", resume: "play", abort: "stop" };
    return possible.map((order) =>
      button(STEERING[order].verb, {
        // One button for both, so that the focus stays when one turns into the other.
        key: order === "resume" ? "suspend" : order,
        icon: icons[order],
        onclick: () => steer(run, order).then(lookAgain),
      }),
    );
  }

  function view({ run, diagram, variables, entries, children }) {
    const stale = OPEN.includes(run.state) && (connection.stale || Boolean(found.error));
    const values = Object.entries(variables ?? {});
    return [
      reason(run, may("operate") && settleCall),
      h(
        "div.beside",
        diagramCard({ diagram, label: `Diagram of this run of ${run.process}`, stale }),
        h(
          "div.stack",
          card({ title: "Run" }, about(run)),
          card(
            { title: "Variables" },
            values.length
              ? facts(values.map(([name, value]) => [name, data(value)]))
              : h("p.muted", "None has a value."),
          ),
          run.state === "succeeded" &&
            run.output !== null &&
            card({ title: "Result" }, code(stringify(run.output, 2))),
        ),
      ),
      children.length > 0 &&
        card(
          { title: children.length > SHOWN_CHILDREN ? "Latest children" : "Children", flush: true },
          runTable(children.slice(0, SHOWN_CHILDREN), { label: "Children", named: true }),
        ),
      card(
        { title: "Trace", actions: h("span.muted", "Newest first"), flush: true },
        traceTable(entries),
        entries[0]?.number > 1 &&
          h("div.more", button("Show earlier entries", { onclick: showEarlier })),
      ),
    ];
  }

  return () => {
    const run = found.data?.run;
    const title = run
      ? [
          `${run.process} `,
          h("span.muted", shortId(id)),
          " ",
          h("span", { role: "status" }, badge(run.state)),
        ]
      : "Run";
    const back = { href: link("processes", "", { tab: "runs" }), label: "Runs" };
    return [
      header(title, { back, about: run?.step && `At ${run.step}`, actions: run && controls(run) }),
      loaded(found, view),
    ];
  };
}

function reason(run, onsettle) {
  const doubt = ({ id, path, device }) =>
    notice(
      "warning",
      h("strong", `The outcome of ${path} is unknown. `),
      "The run waits until somebody has looked at ",
      h("a", { href: link("devices", device, { call: id }) }, device),
      " and settled the call.",
      onsettle && button("Settle…", { small: true, onclick: () => onsettle(id) }),
    );
  if (run.unknown_calls.length) return run.unknown_calls.map(doubt);
  const tone = { failed: "bad", suspended: "warning" }[run.state] ?? "info";
  return run.error && notice(tone, advice(run.error));
}

const about = (run) =>
  facts([
    [
      "Process",
      [
        h("a", { href: link("processes", run.process) }, run.process),
        `, version ${run.version}`,
        run.changed && ", with a step replaced",
      ],
    ],
    ["Started", time(run.started)],
    ["By", run.actor === `services/${run.process}` ? "its trigger" : run.actor],
    ["Duration", lasted(run)],
    ["Step of", run.parent && h("a.mono", { href: runLink(run.parent) }, shortId(run.parent))],
    [
      "Holds",
      run.holds.length > 0 &&
        run.holds.map((path) => h("div", h("a", { href: link("devices", path) }, path))),
    ],
    ["Id", h("code.path.id", run.id)],
  ]);

const LONGEST_VALUE = 200;

/** A value as JSON, folded if it is long. @param {unknown} value */
function data(value) {
  const text = stringify(value);
  if (text.length <= LONGEST_VALUE) return h("code.path", text);
  return h("details", h("summary", h("code.path", `${text.slice(0, 60)}…`)), h("code.path", text));
}

function details(entry) {
  const shown = ([name, value]) => {
    if (value === null || stringify(value) === "{}") return null;
    if (name === "run") return h("a", { href: runLink(value) }, `run ${shortId(value)}`);
    const plain = typeof value === "string" && name !== "result";
    return h(
      "span",
      h("span.muted", name),
      " ",
      plain
        ? name === "call" || name === "event"
          ? h("code", shortId(value))
          : advice(value)
        : data(value),
    );
  };
  const all = Object.entries(entry.details ?? {})
    .map(shown)
    .filter(Boolean);
  return all.length > 0 && h("div.details", all);
}

/** @type {WeakMap<object, any>} */
const tables = new WeakMap();

function traceTable(entries) {
  const columns = [
    { title: "Step", class: "main", cell: (entry) => entry.step || "the run" },
    { title: "What", class: "tight", cell: (entry) => badge(entry.action, TONES[entry.action]) },
    {
      title: "Time",
      class: "tight",
      cell: (entry) => time(entry.time, { date: "auto", precision: "ms" }),
    },
    { title: "Details", cell: details },
  ];
  if (!tables.has(entries)) {
    tables.set(
      entries,
      table({ label: "Trace", columns, rows: entries.toReversed(), key: (e) => e.number }),
    );
  }
  return tables.get(entries);
}
