// The controls that choose a trend's time.

import {
  badge,
  button,
  dialog,
  field,
  formatDuration,
  h,
  now,
  offset,
  select,
  zone,
} from "../kit/index.js";
import { asRange, fixed, isLive, panned, resolve, spell, stamp } from "./ranges.js";

/** @typedef {import("./chart.js").Chart} Chart */
/** @typedef {(range: import("./ranges.js").Range) => void} Choose */

const PRESETS = [
  ["-1m", "Last minute"],
  ["-15m", "Last 15 minutes"],
  ["-1h", "Last hour"],
  ["-8h", "Last 8 hours"],
  ["-24h", "Last 24 hours"],
  ["-7d", "Last 7 days"],
  ["-30d", "Last 30 days"],
  ["-365d", "Last 365 days"],
  ["today", "Today"],
  ["yesterday", "Yesterday"],
  ["all", "All that is stored"],
];

/** @param {Chart} chart @param {Choose} choose */
export function timeBar(chart, choose) {
  const { range, layout, draft, stale } = chart;
  const span = layout?.span ?? { from: now() - 3_600_000, to: now() };
  const live = isLive(range) && !draft;
  const [preset = ""] =
    PRESETS.find(
      ([id]) => asRange(id).from === range.from && (asRange(id).to ?? "") === (range.to || ""),
    ) ?? [];
  const length = formatDuration(Math.round((span.to - span.from) * 1000) / 1e6);
  const own = preset && !draft ? [] : [["", live ? `Last ${length}` : length]];
  /** @param {string} label @param {string} icon @param {() => void} onclick */
  const tool = (label, icon, onclick) => button(label, { icon, iconOnly: true, onclick });
  const follow = () => {
    const seconds = Math.max(Math.round((span.to - span.from) / 1000), 10);
    choose(live ? fixed(span) : { from: `-${formatDuration(seconds).replaceAll(" ", "")}` });
  };
  const changes = offset(span.from) !== offset(span.to);
  const [from, to] = [spell(span.from, span, { zone: changes }), spell(span.to, span)];
  const sameDay = from.slice(0, 10) === to.slice(0, 10);
  return h(
    "div.row.timebar",
    select({
      "aria-label": "Range",
      options: [...own, ...PRESETS],
      value: own.length ? "" : preset,
      onchange: (id) => id && choose(asRange(id)),
    }),
    button(`${from} – ${sameDay ? to.slice(11) : to}`, {
      kind: "quiet",
      icon: "calendar",
      class: "times",
      title: "Type the times",
      onclick: () => void typeTimes(span, choose),
    }),
    h(
      "div.row.tools",
      stale && badge("stale"),
      h(
        "div.joined",
        tool("Earlier", "left", () => chart.show(panned(span, -0.5))),
        tool("Zoom out", "minus", () => chart.zoom(2)),
        tool("Zoom in", "plus", () => chart.zoom(0.5)),
        tool("Later", "right", () => chart.show(panned(span, 0.5))),
      ),
      button("Live", { icon: live ? "pause" : "play", "aria-pressed": live, onclick: follow }),
    ),
  );
}

/** @param {import("./ranges.js").Span} span @param {Choose} choose */
function typeTimes(span, choose) {
  const typed = { from: spell(span.from, span), to: spell(span.to, span) };
  /** @param {string} label @param {"from" | "to"} name @param {string} [hint] */
  const box = (label, name, hint) => {
    const oninput = (/** @type {any} */ event) => {
      typed[name] = event.target.value.trim();
    };
    const ref = (/** @type {HTMLInputElement} */ input) => {
      input.value = typed[name];
    };
    return field(label, h("input", { type: "text", required: name === "from", ref, oninput }), {
      hint,
    });
  };
  return dialog({
    title: "Choose the time",
    action: "Show",
    body: () => [
      box("From", "from", `Such as 2026-03-01 14:05, 14:05:30.250, -2h or today, in ${zone()}`),
      box("To", "to", "Leave it empty to follow the present."),
    ],
    onsubmit() {
      const found = resolve(typed, now());
      if (typeof found === "string") throw new Error(found);
      // A link must mean the same in another zone, and on another day.
      const kept = (/** @type {"from" | "to"} */ end) =>
        /^(-.*|now|today|yesterday|)$/.test(typed[end]) ? typed[end] : stamp(found[end]);
      choose({ from: kept("from"), to: kept("to") });
    },
  });
}
