// The audit trail.

import {
  button,
  card,
  code,
  count,
  download,
  empty,
  facts,
  failure,
  field,
  h,
  header,
  iso,
  link,
  loading,
  millis,
  notice,
  picker,
  stringify,
  table,
  time,
  zoneName,
} from "../kit/index.js";
import { summary } from "./summary.js";
import { Trail } from "./trail.js";

/** @typedef {import("./trail.js").Filter} Filter */

const NAMES = ["text", "path", "type", "actor", "from", "to"];
const FAMILIES =
  "access alarm call device history process session task token trigger webhook".split(" ");

/** @param {import("../kit/index.js").Page} page */
export default function open(page) {
  /** What is typed. The address has what is applied. @type {Filter} */
  let draft;
  /** @type {Trail | undefined} */
  let trail;
  /** @type {Error | undefined} */
  let wrong;
  let unfolded = false;
  const opened = new Set();
  /** Cells never change, and there may be thousands. @type {WeakMap<object, any>} */
  const drawn = new WeakMap();
  /** The list as it was last drawn, and of which events. @type {{of?: any[], node?: any}} */
  let kept = {};

  function start() {
    const given = (/** @type {string} */ name) => page.query.getAll(name).join(" ").trim();
    const filter = /** @type {Filter} */ (
      Object.fromEntries(NAMES.map((name) => [name, given(name)]))
    );
    draft = { ...filter };
    trail?.close();
    try {
      [trail, wrong] = [new Trail(page, filter), undefined];
    } catch (error) {
      [trail, wrong] = [undefined, error];
    }
  }

  /** @param {Partial<Filter>} filter */
  function apply(filter) {
    page.setQuery(filter, { push: true });
    start();
  }

  /** @param {string} label @param {keyof Filter} name @param {string} placeholder */
  const input = (label, name, placeholder, props = {}) =>
    field(
      label,
      h("input", {
        type: "text",
        autocapitalize: "off",
        placeholder,
        value: draft[name],
        oninput: (event) => (draft[name] = event.target.value),
        ...props,
      }),
      { class: `by-${name}` },
    );

  function filters() {
    const onsubmit = (/** @type {Event} */ event) => {
      event.preventDefault();
      apply(draft);
    };
    const path = picker({
      label: "Path",
      kinds: ["device", "signal", "operation"],
      placeholder: "line1/oven",
      value: draft.path,
      onpick: (path) => apply({ ...draft, path }),
    });
    const applied = NAMES.filter((name) => page.query.has(name)).length;
    return h(
      "form.filters",
      { onsubmit, role: "search", class: { unfolded } },
      input("Text", "text", "Anywhere in the event"),
      field("Path", path),
      input("Type", "type", "alarm.*", { list: "families" }),
      h(
        "datalist",
        { id: "families" },
        FAMILIES.map((name) => h("option", { value: `${name}.*` })),
      ),
      input("Actor", "actor", "A token's name"),
      input(`From (${zoneName()})`, "from", "-2h, yesterday"),
      input(`To (${zoneName()})`, "to", "now, 14:05"),
      h(
        "div.actions",
        button("Filter", { type: "submit", kind: "primary" }),
        applied > 0 && button("Clear", { onclick: () => apply({}) }),
        button(unfolded ? "Fewer filters" : `More filters${applied ? ` (${applied} set)` : ""}`, {
          class: "narrow-only",
          kind: "quiet",
          "aria-expanded": unfolded,
          onclick: () => (unfolded = !unfolded),
        }),
      ),
    );
  }

  /** @param {any} event */
  function cells(event) {
    const made = drawn.get(event) ?? {
      time: time(event.time, { precision: "ms" }),
      data: summary(event.data) && h("span.summary", summary(event.data)),
    };
    drawn.set(event, made);
    return made;
  }

  /** @param {any} event */
  function toggle(event) {
    const isOpen = opened.has(event.id);
    return button(event.type, {
      kind: "quiet",
      small: true,
      icon: isOpen ? "down" : "right",
      "aria-expanded": isOpen,
      onclick() {
        opened[isOpen ? "delete" : "add"](event.id);
        kept = {};
        // What is being read must not move away.
        if (!isOpen && !trail?.paused) trail?.pause("asked");
      },
    });
  }

  /** @param {Trail} trail @param {any[]} rows */
  function list(trail, rows) {
    const columns = [
      { title: "Time", class: "tight muted", cell: (event) => cells(event).time },
      { title: "Type", class: "main tight", cell: toggle },
      { title: "Source", class: "source", cell: (event) => event.source },
      { title: "Actor", class: "actor", cell: (event) => event.actor },
      { title: "Data", class: "data", cell: (event) => cells(event).data },
    ];
    const which = trail.pages.own ? "Further back:" : trail.more ? "The newest" : "All";
    if (!rows.length)
      return empty("No event matches", "Widen the time, or clear the filter.", { icon: "search" });
    return [
      table({
        label: "Events",
        columns,
        rows,
        key: (event) => event.id,
        detail: (event) => opened.has(event.id) && details(event),
      }),
      h(
        "div.row.more",
        h("span.muted", `${which} ${count(rows.length, "event")}`),
        trail.more && button("Older events", { onclick: () => trail.older() }),
      ),
    ];
  }

  /** @param {Trail} trail @param {any[]} events */
  function panel(trail, events) {
    if (kept.of !== events) kept = { of: events, node: card({ flush: true }, list(trail, events)) };
    return kept.node;
  }

  /** @param {Trail} trail */
  const actions = (trail) => [
    trail.paused
      ? button("Go live", { icon: "play", onclick: () => trail.resume() })
      : button("Pause", { icon: "pause", onclick: () => trail.pause("asked") }),
    button("Export CSV", {
      icon: "download",
      onclick: async () => download("events.csv", await trail.csv()),
    }),
  ];

  page.onroute = start;
  start();
  return () => [
    header("Events", {
      about: trail?.paused
        ? "Paused. New events are stored, but not shown."
        : "What happened and who did it, newest first.",
      actions: trail && actions(trail),
    }),
    filters(),
    wrong && failure(wrong),
    trail?.error && failure(trail.error, () => trail?.read()),
    trail?.paused === "storm" &&
      notice(
        "info",
        "Events come faster than they can be read. Narrow the path or the type, and go live again.",
      ),
    trail && (trail.events ? panel(trail, trail.events) : !trail.error && loading()),
  ];
}

/**
 * The page of what one of Lineshaft's own events tells of.
 * @param {any} event @param {(label: string, href: string) => any} offer
 */
function onward({ source, type, data }, offer) {
  const [topic] = type.split(".");
  if (topic === "call") return offer("Open the call", link("devices", source, { call: data?.id }));
  if (topic === "alarm") return offer("Open in Alarms", link("alarms", "", { search: source }));
  if (topic === "task" && data?.task) return offer("Open the task", link("tasks", data.task));
  if (type === "device.found")
    return offer("Open in Devices", link("devices", "", { view: "found" }));
  if (type === "device.online" || type === "device.offline")
    return offer("Open the device", link("devices", source));
}

/** @param {any} event */
function details({ id, time, source, type, data }) {
  const around = { from: iso(millis(time) - 60_000), to: iso(millis(time) + 60_000) };
  const small = (/** @type {string} */ label, /** @type {string} */ href) =>
    button(label, { small: true, href });
  return h(
    "div.details",
    h(
      "div.stack",
      facts([
        ["Exactly", h("span.mono", time)],
        ["Id", h("span.mono", id)],
      ]),
      h(
        "div.actions",
        small("Same source", link("events", "", { path: source })),
        small("Same type", link("events", "", { type })),
        small("Around this time", link("events", "", around)),
        typeof data?.run === "string" &&
          small("Open the run", link("processes", `runs/${data.run}`)),
        onward({ source, type, data }, small),
      ),
    ),
    data !== null && code(stringify(data, 2)),
  );
}
