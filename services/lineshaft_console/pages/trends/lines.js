// Draws one signal: its line or its strip of states, its gaps, and the monitor's band.

import { formatValue } from "../kit/index.js";
import { isNumber } from "./traces.js";

/** @typedef {import("./pen.js").Pen} Pen */
/** @typedef {import("./traces.js").Trace} Trace */
/** @typedef {import("./traces.js").Run} Run */
/** @typedef {import("./layout.js").Layout} Layout */
/** @typedef {import("./layout.js").Lane} Lane */
/** @typedef {(value: any) => number} Y */

/** @type {Record<string, {dash?: number[], alpha?: number}>} */
const STROKES = { good: {}, uncertain: { dash: [5, 3] }, held: { dash: [1.5, 3], alpha: 0.8 } };
/** @type {Record<string, string[]>} */
const GAPS = { bad: ["bad", "bad"], silent: ["no data", "muted"] };
const [DOT_ROOM, MARK_ROOM] = [7, 170];

/**
 * The corners of a run's line. A canvas is not exact far outside, so they end just beyond the edges.
 * @param {Layout} layout @param {Trace} trace @param {Run} run @param {Y} y
 */
function corners({ x, left, right }, { points, sloped }, run, y) {
  /** @type {number[][]} */
  const all = [];
  for (let i = run.first; i <= run.last; i++) {
    const [own, next] = [points[i], points[i + 1]];
    if (!isNumber(own.value)) continue;
    const [x0, y0, x1] = [x(own.time), y(own.value), x(next?.time ?? run.to)];
    const joined = isNumber(next?.value);
    const y1 = sloped && joined ? y(next.value) : y0;
    for (const at of [Math.max(x0, left - 4), Math.min(x1, right + 4)])
      all.push([at, x1 > x0 ? y0 + ((y1 - y0) * (at - x0)) / (x1 - x0) : y0]);
    if (i === run.last && joined && x1 <= right) all.push([x1, y(next.value)]);
  }
  return all;
}

/** @param {number[][]} corners */
function through(corners, path = new Path2D()) {
  for (const [i, [x, y]] of corners.entries()) path[i ? "lineTo" : "moveTo"](x, y);
  return path;
}

/** @param {Pen} pen @param {Layout} layout @param {Trace} trace @param {number} index @param {Y} y */
export function band(pen, layout, trace, index, y) {
  if (!trace.band) return;
  const { low, high, expected } = trace.band;
  /** @param {Trace} part */
  const stretches = (part) =>
    part
      .runs(layout.span, layout.end)
      // A band ends where the monitor has fallen silent, or may have.
      .filter((run) => run.kind in STROKES && (run.kind !== "held" || part.silence < Infinity))
      .map((run) => corners(layout, part, run, y));
  const [lows, area, line] = [stretches(low).flat(), new Path2D(), new Path2D()];
  for (const upper of stretches(high).filter((each) => each.length)) {
    const [from, to] = [upper[0][0] - 2, upper[upper.length - 1][0] + 2];
    const lower = lows.filter(([x]) => x >= from && x <= to);
    if (lower.length) through([...upper, ...lower.reverse()], area);
  }
  for (const each of stretches(expected)) through(each, line);
  pen.fill(area, index, 0.15);
  pen.stroke(line, "muted", { dash: [2, 2], alpha: 0.8 });
}

/** @param {Pen} pen @param {Layout} layout @param {Trace} trace @param {number} index @param {Y} y */
export function line(pen, layout, trace, index, y) {
  const { span, end, x, left, right } = layout;
  const shown = trace.points.slice(trace.indexAt(span.from) + 1, trace.indexAt(span.to) + 1);
  // A hairline is drawn many times faster, and shows more of a dense signal.
  const width = shown.length > right - left ? 1 : 1.5;
  const [dots, rings] = [new Path2D(), new Path2D()];
  /** @param {import("./traces.js").Point} point */
  const dot = ({ time, value, quality, edge }) => {
    if (edge || !isNumber(value)) return;
    const path = quality === "good" ? dots : rings;
    path.moveTo(x(time) + 2.5, y(value));
    path.arc(x(time), y(value), 2.5, 0, 2 * Math.PI);
  };
  for (const run of trace.runs(span, end)) {
    if (run.kind in STROKES)
      pen.stroke(through(corners(layout, trace, run, y)), index, { width, ...STROKES[run.kind] });
    // A sample between two gaps has no line to show it.
    const short = run.kind === "silent" || run.kind === "held" || x(run.to) - x(run.from) < 1;
    const before = run.first ? trace.kindAfter(run.first - 1, end) : "silent";
    if (short && before in GAPS && run.from >= span.from) dot(trace.points[run.first]);
  }
  if (shown.length * DOT_ROOM < right - left) shown.forEach(dot);
  pen.fill(dots, index);
  pen.fill(rings, "surface");
  pen.stroke(rings, index, { width: 1.25 });
}

/** Its shape here and there on the line. @type {typeof line} */
export function marks(pen, { left, right, time, end }, trace, index, y) {
  for (let x = left + 30 + ((index * 47) % (MARK_ROOM - 30)); x < right; x += MARK_ROOM) {
    const { value } = trace.at(time(x), end) ?? {};
    if (isNumber(value)) pen.mark(index, x, y(value));
  }
}

/**
 * Hatches where a signal has no value, and names that where there is room. Signals that share a
 * lane share its height.
 * @param {Pen} pen @param {Layout} layout @param {Lane} lane @param {Trace} trace @param {number} index
 */
export function gaps(pen, { span, end, x, left, right }, lane, trace, index) {
  const height = (lane.bottom - lane.top) / lane.traces.length;
  const top = lane.top + height * lane.traces.indexOf(trace);
  let free = left;
  for (const run of trace.runs(span, end)) {
    const [from, to] = [Math.max(x(run.from), left), Math.min(x(run.to), right)];
    if (to < from) continue;
    if (run.kind === "uncertain") pen.box([from, lane.bottom - 3, to, lane.bottom], "medium");
    const [word, colour] =
      run.kind === "uncertain" ? [run.kind, "warning"] : (GAPS[run.kind] ?? []);
    if (!word) continue;
    if (run.kind in GAPS) pen.hatch([from, top, Math.max(to, from + 1), top + height], colour);
    const half = pen.measure(word) / 2 + (lane.traces.length > 1 ? 20 : 6);
    const middle = Math.min(Math.max((from + to) / 2, left + half), right - half);
    // In a strip, a word that is wider than its gap would cover the states beside it.
    if (middle - half < free || (trace.isState && to - from < 2 * half)) continue;
    if (trace.isState && run.kind === "uncertain") continue;
    const y = run.kind === "uncertain" ? lane.bottom - 12 : top + Math.min(height / 2, 11);
    pen.text(word, middle, y, { colour, align: 0.5, plate: "surface" });
    if (lane.traces.length > 1) pen.mark(index, middle - half + 9, y);
    free = middle + half;
  }
}

/** @param {Pen} pen @param {Layout} layout @param {Lane} lane @param {Trace} trace @param {number} index */
export function strip(pen, { span, end, x, left, right }, { top, bottom }, trace, index) {
  const { points } = trace;
  const states = [...new Set(points.map((each) => each.value))].sort();
  const numbers = new Map(states.map((state, number) => [state, number]));
  for (const run of trace.runs(span, end).filter((each) => each.kind in STROKES)) {
    for (let i = run.first; i <= run.last; i++) {
      const { time, value } = points[i];
      const changed = points[i - 1]?.value !== value;
      while (i < run.last && points[i + 1].value === value) i++;
      const from = Math.max(x(time), left);
      const to = Math.min(x(points[i + 1]?.time ?? run.to), right);
      if (to < from) continue;
      const shade = trace.type === "text" ? (numbers.get(value) ?? 0) : index;
      const alpha = (value === false ? 0.06 : 0.26) * (run.kind === "held" ? 0.5 : 1);
      pen.box([from, top, to, bottom], shade, alpha);
      const level = value === false ? bottom - 1.5 : top;
      if (run.kind !== "held") pen.box([from, level, to, level + 1.5], shade);
      if (changed && from > left) pen.box([from, top, from + 1, bottom], shade, 0.8);
      if (to - from < 36) continue;
      const word =
        formatValue(value).slice(0, 80) + (run.kind === "uncertain" ? " (uncertain)" : "");
      pen.within([from, top, to - 3, bottom], () =>
        pen.text(word, from + 6, (top + bottom) / 2, { colour: "text" }),
      );
    }
  }
}
