// Draws a whole chart on a canvas.

import { formatUnit } from "../kit/index.js";
import { priority } from "./layout.js";
import { band, gaps, line, marks, strip } from "./lines.js";
import { moved, Pen } from "./pen.js";
import { timeTicks } from "./ticks.js";

/** @typedef {import("./layout.js").Layout} Layout */
/** @typedef {import("./layout.js").Lane} Lane */
/** @typedef {import("./traces.js").Trace} Trace */

/** The shapes that priorities have on every page. @type {Record<string, string>} */
const ALARMS = {
  critical: "M0-8 8 0 0 8-8 0z",
  high: "M0-7 7.5 6h-15z",
  medium: "M-6-6h12v12h-12z",
  low: "M0 7 7.5-6h-15z",
};
const TICK_ROOM = 92;

/**
 * @param {HTMLCanvasElement} canvas @param {Layout} layout
 * @param {{all: Trace[], mark?: number, stale?: boolean, ratio?: number}} options `all` gives each
 *   signal its colour, also while others are hidden.
 */
export function paint(canvas, layout, { all, mark, stale, ratio }) {
  const pen = new Pen(canvas, layout, ratio);
  const { left, right, top, bottom, lanes, x } = layout;
  const ticks = timeTicks(layout.span, Math.max((right - left) / TICK_ROOM, 3));
  for (const lane of lanes) {
    const edges = [left, lane.top, right, lane.bottom];
    pen.box(edges, "raised", 0.6);
    for (const { time } of ticks) pen.box([x(time), lane.top, x(time), lane.bottom], "line", 0.6);
    valueAxes(pen, layout, lane);
    if (layout.titled) title(pen, layout, lane, all);
    pen.within(edges, () => signals(pen, layout, lane, all));
  }
  timeAxis(pen, layout, ticks);
  events(pen, layout);
  const end = Math.max(x(layout.end), left);
  if (stale && end < right) {
    pen.hatch([end, top, right, bottom], "warning");
    pen.text("stale", right - 6, top + 10, { colour: "warning", align: 1, plate: "warning-soft" });
  }
  if (mark !== undefined && x(mark) >= left && x(mark) <= right) {
    pen.box([x(mark) - 0.5, top, x(mark) + 0.5, bottom], "text", 0.7);
    pen.fill(moved("M-5 0h10L0-7z", x(mark), bottom + 1), "text");
  }
}

/** @param {Pen} pen @param {Layout} layout @param {Lane} lane @param {Trace[]} all */
function signals(pen, layout, lane, all) {
  const layers = [layout.bands && band, line, lane.traces.length > 1 && marks];
  for (const draw of layers)
    for (const { traces, y } of lane.scales)
      for (const trace of traces) if (draw) draw(pen, layout, trace, all.indexOf(trace), y);
  for (const trace of lane.traces) {
    if (trace.isState) strip(pen, layout, lane, trace, all.indexOf(trace));
    gaps(pen, layout, lane, trace, all.indexOf(trace));
  }
}

/** @param {Pen} pen @param {Layout} layout @param {Lane} lane */
function valueAxes(pen, { left, right }, { top, bottom, scales }) {
  let edge = left;
  for (const { ticks, tickY, width, unit } of scales) {
    for (const { value, label } of ticks) {
      const y = tickY(value);
      if (edge === left) pen.box([left, y, right, y], "line", 0.6);
      pen.text(label, edge - 7, Math.min(Math.max(y, top + 4), bottom - 4), { align: 1 });
    }
    if (scales.length > 1)
      pen.text(unit, edge - 7, top - 10, { align: 1, bold: true, colour: "text" });
    edge -= width;
    if (edge < 20) break;
  }
  if (scales.length) pen.box([left, bottom, right, bottom], "line-strong", 0.6);
}

/** @param {Pen} pen @param {Layout} layout @param {Lane} lane @param {Trace[]} all */
function title(pen, { left, right }, { top, traces, scales }, all) {
  const y = top - 10;
  const units = traces.map((trace) => {
    const { base } = scales.find((each) => each.traces.includes(trace)) ?? {};
    return `${formatUnit(trace.unit)} ${base ? `(scale + ${base})` : ""}`.trim();
  });
  // Leading levels go until the names fit.
  let names = traces.map((each) => each.path);
  const needed = () => names.reduce((sum, n, i) => sum + pen.measure(n + units[i], true) + 38, 0);
  while (needed() > right - left && names.some((name) => name.includes("/")))
    names = names.map((name) => name.slice(name.indexOf("/") + 1));
  let x = left;
  traces.forEach((trace, i) => {
    pen.mark(all.indexOf(trace), x + 5, y);
    x += 16 + pen.text(names[i], x + 16, y, { colour: "text", bold: true });
    x += 22 + pen.text(units[i], x + 6, y);
  });
}

/** @param {Pen} pen @param {Layout} layout @param {import("./ticks.js").Tick[]} ticks */
function timeAxis(pen, { x, bottom, width }, ticks) {
  const free = [-Infinity, -Infinity];
  for (const { time, label, context } of ticks) {
    pen.box([x(time), bottom, x(time), bottom + 4], "line-strong");
    [label, context].forEach((text, row) => {
      const own = pen.measure(text);
      const start = Math.min(Math.max(x(time) - own / 2, 0), width - own);
      if (!text || start < free[row]) return;
      pen.text(text, start, bottom + 14 + row * 15, { colour: row ? "muted" : "text" });
      free[row] = start + own + 6;
    });
  }
}

/** @param {Pen} pen @param {Layout} layout */
function events(pen, { clusters, top, lanes }) {
  const y = top / 2;
  for (const { x, events, alarm } of clusters) {
    const count = events.length > 99 ? "99+" : String(events.length);
    if (alarm) {
      const rule = new Path2D(
        lanes.map((l) => `M${pen.snap(x) + 0.5} ${l.top}V${l.bottom}`).join(""),
      );
      pen.stroke(rule, priority(alarm), { dash: [4, 3] });
      pen.fill(moved(ALARMS[priority(alarm)], x, y), priority(alarm));
      if (events.length > 1) pen.text(count, x + 9, y, { colour: "text" });
    } else if (events.length > 1) {
      const [half, pill] = [pen.measure(count) / 2 + 4, new Path2D()];
      pill.roundRect(x - half, y - 8, 2 * half, 16, 8);
      pen.fill(pill, "line");
      pen.text(count, x, y, { align: 0.5, colour: "text" });
    } else pen.fill(moved("M-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0", x, y), "line-strong");
  }
}
