// The alarms that stand, the most urgent first.

import { alarms, audible, PRIORITIES, unseen } from "../kit/alarms.js";
import {
  age,
  badge,
  button,
  card,
  count,
  empty,
  formatTime,
  formatUnit,
  formatValue,
  h,
  header,
  icon,
  iso,
  link,
  loaded,
  may,
  millis,
  notice,
  now,
  table,
  tabs,
  time,
} from "../kit/index.js";
import { acknowledge, shelve, unshelve } from "./actions.js";

/** @typedef {import("../kit/alarms.js").Alarm} Alarm */
/** @typedef {{alarm: Alarm, covers: Alarm[], group?: Alarm[], member?: boolean}} Row */

const PAGE_ROWS = 100;
const AROUND_MS = 15 * 60_000;
// Their message has the value already, and no monitor has a band for them.
const PLAIN_KINDS = ["above", "below", "equals", "not_equals", "offline"];
const isLearned = (/** @type {Alarm} */ { kind }) => !PLAIN_KINDS.includes(kind);
/** @type {Record<string, {label: string, has: (alarm: Alarm) => boolean, none: [string, string]}>} */
const LISTS = {
  standing: {
    label: "Standing",
    has: audible,
    none: [
      "No alarm stands",
      "Offline devices raise alarms by themselves. Limits go under 'alarms' in the plant file.",
    ],
  },
  shelved: {
    label: "Shelved",
    has: (alarm) => alarm.state === "shelved",
    none: ["Nothing is shelved", "Shelve an alarm to silence it for a time, as during a repair."],
  },
  suppressed: {
    label: "Suppressed",
    has: (alarm) => alarm.state === "suppressed",
    none: ["Nothing is suppressed", "A rule can silence its alarm while a machine is off."],
  },
};

/** @param {import("../kit/index.js").Page} page */
export default function open(page) {
  const [ticked, expanded] = [new Set(), new Set()];
  let length = PAGE_ROWS;
  const asked = (/** @type {string} */ name) => page.query.get(name) ?? "";
  /** @param {Record<string, string>} change */
  function ask(change) {
    page.setQuery({ ...Object.fromEntries(page.query), ...change });
    ticked.clear();
    length = PAGE_ROWS;
  }

  /** @param {Alarm[]} some @param {string} label */
  function tick(some, label) {
    const number = some.filter((alarm) => ticked.has(alarm.id)).length;
    return h("input", {
      type: "checkbox",
      "aria-label": label,
      checked: number === some.length,
      indeterminate: number > 0 && number < some.length,
      onchange(event) {
        for (const { id } of some) ticked[event.target.checked ? "add" : "delete"](id);
      },
    });
  }

  /** @param {Row} row */
  function subject({ alarm, group, member }) {
    const isOpen = expanded.has(alarm.group);
    const others = group && count(group.length - 1, "other");
    return h(
      "div.subject",
      { class: { member } },
      h(
        "div.row",
        h("a.path", { href: link("devices", alarm.path) }, alarm.path),
        group && alarm.id === alarm.group && h("span.count", "first out"),
      ),
      h("p.message", alarm.message),
      isLearned(alarm) && alarm.signals.slice(0, 3).map(reading),
      others &&
        button(`${others} in its group`, {
          small: true,
          kind: "quiet",
          icon: isOpen ? "down" : "right",
          "aria-expanded": isOpen,
          onclick: () => expanded[isOpen ? "delete" : "add"](alarm.group),
        }),
    );
  }

  /** @param {Alarm[]} shown */
  function list(shown) {
    const rows = arranged(shown, expanded);
    const operator = may("operate");
    const columns = [
      operator && {
        title: "Select",
        class: "controls tick",
        head: tick(shown, "Select all"),
        cell: ({ alarm, covers }) => tick(covers, `Select ${alarm.path}`),
      },
      { title: "Priority", class: "tight priority", cell: ({ alarm }) => badge(alarm.priority) },
      { title: "Alarm", class: "main", cell: subject },
      { title: "State", class: "state", cell: ({ alarm }) => state(alarm) },
      { title: "Raised", class: "tight raised", cell: ({ alarm }) => raised(alarm) },
      { title: "Actions", class: "controls", cell: controls },
    ];
    return [
      table({
        label: "Alarms",
        columns,
        rows: rows.slice(0, length),
        key: ({ alarm }) => alarm.id,
        row: ({ alarm, covers }) => ({ class: [alarm.priority, { unseen: covers.some(unseen) }] }),
      }),
      rows.length > length &&
        h(
          "div.more",
          button(`Show more of ${count(rows.length, "line")}`, {
            onclick: () => (length += PAGE_ROWS),
          }),
        ),
    ];
  }

  /** @param {Alarm[]} listed @param {Alarm[]} shown */
  function toolbar(listed, shown) {
    const chosen = shown.filter((alarm) => ticked.has(alarm.id));
    const fresh = (chosen.length ? chosen : shown).filter(unseen);
    const chip = (/** @type {string} */ priority) => {
      const number = listed.filter((alarm) => alarm.priority === priority).length;
      const pressed = asked("priority") === priority;
      return h(
        "button.button.chip",
        {
          type: "button",
          class: number > 0 && priority,
          "aria-pressed": pressed,
          onclick: () => ask({ priority: pressed ? "" : priority }),
        },
        icon(priority),
        `${number} `,
        h("span.word", priority),
      );
    };
    const clearing = (act, some) => async () => (await act(some)) && ticked.clear();
    const actions = [
      chosen.some((alarm) => alarm.state === "shelved") &&
        button(`Unshelve ${chosen.length}`, { onclick: clearing(unshelve, chosen) }),
      chosen.length > 0 &&
        button(`Shelve ${chosen.length}`, { icon: "shelf", onclick: clearing(shelve, chosen) }),
      fresh.length > 0 &&
        button(`Acknowledge ${chosen.length ? "" : "all "}${fresh.length}`, {
          kind: "primary",
          icon: "check",
          onclick: clearing(acknowledge, fresh),
        }),
    ];
    return h(
      "div.toolbar",
      h("input", {
        type: "search",
        "aria-label": "Search the alarms",
        placeholder: "Search path or message",
        value: asked("search"),
        oninput: (event) => ask({ search: event.target.value }),
      }),
      h("div.row.grow.chips", PRIORITIES.map(chip)),
      may("operate") ? actions : h("p.muted", "It takes an operator to acknowledge or shelve."),
    );
  }

  /** @param {{alarms: Alarm[], flood_began: string | null}} data */
  function content({ alarms: all, flood_began }) {
    const current = Object.hasOwn(LISTS, asked("show")) ? asked("show") : "standing";
    const listed = all.filter(LISTS[current].has);
    const [search, priority] = [asked("search").toLowerCase(), asked("priority")];
    const shown = listed.filter(
      (alarm) =>
        (!priority || alarm.priority === priority) &&
        (!search ||
          `${alarm.path} ${alarm.message} ${alarm.monitor}`.toLowerCase().includes(search)),
    );
    const items = Object.entries(LISTS).map(([id, { label, has }]) => ({
      id,
      label,
      count: all.filter(has).length,
    }));
    const action = button("Clear the filter", { onclick: () => ask({ search: "", priority: "" }) });
    return [
      flood_began &&
        notice(
          "warning",
          h("strong", "An alarm flood began at ", time(flood_began), "."),
          " Its medium and low alarms stand as one group. Start with the one that was first out.",
        ),
      tabs({ label: "Lists", items, current, onselect: (show) => ask({ show }) }),
      listed.length > 0 && toolbar(listed, shown),
      card(
        { flush: true },
        shown.length
          ? list(shown)
          : listed.length
            ? empty("No alarm matches", null, { icon: "search", action })
            : empty(...LISTS[current].none, { icon: "ok" }),
      ),
    ];
  }

  const history = { href: link("events", "", { type: "alarm.*" }), icon: "events" };
  return () => [header("Alarms", { actions: button("History", history) }), loaded(alarms, content)];
}

/**
 * A group stands where its most urgent alarm would, under its first-out alarm or its oldest.
 * @param {Alarm[]} shown @param {Set<any>} expanded @returns {Row[]}
 */
function arranged(shown, expanded) {
  /** @type {Map<any, Alarm[]>} */
  const groups = new Map();
  for (const alarm of shown) {
    const key = alarm.group || -alarm.id;
    if (!groups.get(key)?.push(alarm)) groups.set(key, [alarm]);
  }
  return [...groups].flatMap(
    /** @returns {Row | Row[]} */ ([key, group]) => {
      if (group.length === 1) return { alarm: group[0], covers: group };
      const [head, ...others] = group.sort(
        (a, b) => +(b.id === key) - +(a.id === key) || a.id - b.id,
      );
      if (!expanded.has(key)) return { alarm: head, covers: group, group };
      const members = others.map((alarm) => ({ alarm, covers: [alarm], member: true }));
      return [{ alarm: head, covers: [head], group }, ...members];
    },
  );
}

/** @param {{path: string, seen: any, expected: any, unit: string}} signal */
function reading({ path, seen, expected, unit }) {
  const told = (/** @type {any} */ value) => `${formatValue(value, 4)} ${formatUnit(unit)}`.trim();
  const instead = expected !== null && `, expected ${told(expected)}`;
  return seen !== null && h("p.hint", `${path.split("/").at(-1)}: ${told(seen)}`, instead);
}

/** @param {Alarm} alarm */
function state({ state, actor, note, cleared, shelved_until }) {
  const short = (/** @type {string} */ at) => formatTime(at, { date: "auto", precision: "m" });
  const [shape, word, more] = {
    unacknowledged: ["alarms", "Not acknowledged"],
    acknowledged: ["check", "Acknowledged", `by ${actor}`],
    returned: ["ok", "Back to normal", `at ${short(cleared)}, not acknowledged`],
    shelved: ["shelf", "Shelved", `by ${actor} until ${short(shelved_until)}`],
    suppressed: ["minus", "Suppressed", "by its rule"],
  }[state];
  const noted = note && (state === "acknowledged" || state === "shelved");
  return [h("span.word", icon(shape), " ", word), more && h("p.hint", more, noted && `: ${note}`)];
}

/** @param {Alarm} alarm */
function raised(alarm) {
  return [
    time(alarm.raised),
    h("p.hint", age(alarm.raised), alarm.count > 1 && ` · ${alarm.count} times`),
  ];
}

/** @param {Row} row */
function controls({ alarm, covers }) {
  const many = covers.length > 1 ? ` ${covers.length}` : "";
  const fresh = covers.filter(unseen);
  const shelved = alarm.state === "shelved";
  return h(
    "div.actions",
    may("operate") && [
      fresh.length > 0 &&
        button(`Acknowledge${many && ` ${fresh.length}`}`, {
          small: true,
          onclick: () => acknowledge(fresh),
        }),
      button(`${shelved ? "Unshelve" : "Shelve"}${many}`, {
        small: true,
        onclick: () => (shelved ? unshelve : shelve)(covers),
      }),
    ],
    alarm.kind !== "offline"
      ? button("Trend", { small: true, icon: "trends", href: trend(alarm, covers) })
      : button("Events", {
          small: true,
          icon: "events",
          href: link("events", "", { path: alarm.path }),
        }),
  );
}

/** @param {Alarm} alarm @param {Alarm[]} covers All that its line stands for. */
function trend({ signals, raised, kind, monitor }, covers) {
  const all = [...signals, ...covers.flatMap((each) => each.signals)];
  const at = millis(raised ?? now());
  return link("trends", "", {
    path: [...new Set(all.map((signal) => signal.path))].slice(0, 6),
    from: iso(at - AROUND_MS),
    to: iso(at + AROUND_MS),
    mark: raised,
    monitor: isLearned({ kind }) ? monitor : null,
  });
}
