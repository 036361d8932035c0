// The values of a chart in words: its legend, the box at the cursor, and what is read aloud.

import { summary } from "../events/summary.js";
import { badge, button, formatAge, formatUnit, formatValue, h, link } from "../kit/index.js";
import { isAlarm } from "./feed.js";
import { priority } from "./layout.js";
import { swatch } from "./pen.js";
import { spell } from "./ranges.js";
import { isNumber } from "./traces.js";

/** @typedef {import("./chart.js").Chart} Chart */
/** @typedef {import("./layout.js").Layout} Layout */
/** @typedef {import("./traces.js").Trace} Trace */

/** @type {Record<string, string>} */
const FLAGS = { bad: "bad", uncertain: "uncertain" };
const THINNED = " · thinned to the pixels, with all peaks";
const HELD_MS = 10_000;
// A narrower chart has no room for names beside the cursor.
const NARROW = 480;
const EVENTS_AT_CURSOR = 5;

/** The value at the cursor, or else at the end. @param {Chart} chart @param {Trace} trace */
function reading({ cursor, feed, layout, stale }, trace) {
  const time = cursor?.time ?? Math.min(layout?.span.to ?? Infinity, feed.end);
  const found = trace.at(time, feed.end);
  if (!found) return { text: "", flag: trace.newest ? "no data" : "no samples yet" };
  if (found.kind === "silent") {
    const { value } = trace.points[trace.indexAt(time)];
    return { text: "", flag: `no data, last ${formatValue(value)}` };
  }
  const last = /** @type {number} */ (trace.newest?.time);
  const old = found.kind === "held" && time - last > HELD_MS;
  const held = old && (cursor || !feed.following ? "held" : formatAge(last));
  const flag = (!cursor && stale && "stale") || FLAGS[found.kind] || held || "";
  const text = found.value === null ? "" : `${formatValue(found.value)} ${formatUnit(trace.unit)}`;
  return { text: text.trim(), flag };
}

/** @param {Chart} chart @param {Trace} trace */
function shown(chart, trace) {
  const { text, flag } = reading(chart, trace);
  const stale = flag === "stale";
  return h(
    "span.trend-reading",
    h(stale ? "s" : "b", text),
    flag && [
      " ",
      stale || flag === "bad" || flag === "uncertain"
        ? badge(flag, flag === "bad" ? flag : "warning")
        : h("span.muted", flag),
    ],
  );
}

/** @param {Chart} chart @param {Layout} layout @param {number} time */
export function sentence(chart, { traces, span }, time) {
  const values = traces.map((each) => {
    const { text, flag } = reading(chart, each);
    return [each.path, text, flag].filter(Boolean).join(" ");
  });
  return [spell(time, span), ...values].join(", ");
}

/** @param {any} event */
export function eventType(event) {
  return isAlarm(event) ? badge(`${priority(event)} alarm`, priority(event)) : event.type;
}

/** @param {Chart} chart @param {Layout} layout */
export function tooltip(chart, { traces, span, x, width, end, bands, height }) {
  if (!chart.cursor) return null;
  const { time, y, cluster } = chart.cursor;
  /** @param {Trace} trace */
  const row = (trace) => {
    const { low, high } = (bands && trace.band) || {};
    const edges = [low, high].map((each) => each?.at(time, end)).filter((e) => e?.kind === "good");
    const name = width < NARROW ? "" : trace.path.split("/").slice(-2).join("/");
    return [
      h("div", swatch(chart.feed.traces.indexOf(trace)), h("span.grow", name), shown(chart, trace)),
      edges.length === 2 &&
        h("div.muted.band", `expected ${edges.map((e) => formatValue(e?.value, 4)).join(" to ")}`),
    ];
  };
  const events = (cluster?.events ?? []).toSorted((a, b) => +isAlarm(b) - +isAlarm(a));
  const more = events.length - EVENTS_AT_CURSOR;
  const after = x(time) < width / 2;
  const style = {
    [after ? "left" : "right"]: `${(after ? x(time) : width - x(time)) + 14}px`,
    [y < height / 2 ? "top" : "bottom"]: `${(y < height / 2 ? y : height - y) + 10}px`,
    maxWidth: `${Math.min((after ? width - x(time) : x(time)) - 14, cluster ? 560 : 420)}px`,
  };
  return h(
    "div.trend-tip",
    { style },
    h("p.muted", width < NARROW ? spell(time, span).slice(11) : spell(time, span)),
    cluster
      ? events
          .slice(0, EVENTS_AT_CURSOR)
          .map((each) => h("div", h("b", eventType(each)), h("span.grow", told(each))))
      : traces.map(row),
    more > 0 && h("p.muted", `and ${more} more`),
  );
}

/** An alarm's message does not name its signal. @param {any} event */
const told = (event) => [
  isAlarm(event) && `${event.source.split("/").at(-1)}: `,
  summary(event.data),
];

/** One line, for a small chart. @param {Chart} chart */
export function keys(chart) {
  const { traces } = chart.feed;
  const key = (/** @type {Trace} */ trace, /** @type {number} */ index) =>
    h(
      "li",
      { key: trace.path, title: trace.path },
      swatch(index),
      h("span.path", trace.path.split("/").at(-1)),
      shown(chart, trace),
    );
  return h("ul.trend-keys", traces.map(key));
}

/** @param {Chart} chart @param {Layout} layout */
export function legend(chart, { span, end, bands, traces, left, right }) {
  const thinned = traces.some((e) => e.indexAt(span.to) - e.indexAt(span.from) > right - left);
  const { onremove } = chart.props;
  /** @param {Trace} trace @param {number} index */
  const row = (trace, index) => {
    const { path, device, band } = trace;
    const { least, greatest } = trace.extremes(span, end);
    const checked = !chart.hidden.includes(path);
    const box = { type: "checkbox", checked, "aria-label": `Show ${path}` };
    const cut = device ? device.length : 0;
    return h(
      "tr",
      { key: path, class: { off: !checked } },
      h(
        "th",
        { scope: "row" },
        h(
          "div",
          h("label", h("input", { ...box, onchange: () => chart.toggle(path) }), swatch(index)),
          h(
            "span.path",
            cut > 0 && h("a", { href: link("devices", device) }, device),
            h("wbr"),
            path
              .slice(cut)
              .split(/(?<=.\/)/)
              .map((level) => [level, h("wbr")]),
            bands && band && [" ", h("span.trend-band", `band of ${band.monitor}`)],
          ),
        ),
      ),
      h("td", shown(chart, trace)),
      [least, greatest].map((each) => h("td.extreme", isNumber(each) ? formatValue(each) : "")),
      onremove &&
        h(
          "td.remove",
          button(`Remove ${path}`, { ...QUIET, icon: "x", onclick: () => onremove(path) }),
        ),
    );
  };
  const value = chart.cursor ? "At the cursor" : chart.feed.following ? "Latest" : "At the end";
  return h(
    "table.trend-legend",
    { "aria-label": "Signals" },
    h(
      "thead",
      h(
        "tr",
        h("th", { scope: "col" }, "Signal", thinned && h("span.thinned", THINNED)),
        h("th.now", { scope: "col" }, value),
        ["Minimum", "Maximum"].map((title) => h("th.extreme", { scope: "col" }, title)),
        onremove && h("td.remove"),
      ),
    ),
    h("tbody", chart.feed.traces.map(row)),
  );
}

/** @type {{kind: "quiet", small: boolean, iconOnly: boolean}} */
const QUIET = { kind: "quiet", small: true, iconOnly: true };
