// A range is what a person asks for, and a span is the stretch of time that it means at present.
// Milliseconds since 1970 in a double are exact to a quarter of a microsecond in this century.

import { formatTime, iso, parseDuration, parseTime, zoneName } from "../kit/index.js";

/** @typedef {{from?: string | number | null, to?: string | number | null}} Range */
/** @typedef {{from: number, to: number}} Span */

export const DEFAULT_FROM = "-1h";
export const MICROSECOND = 0.001;
const SHORTEST = 0.2;
// What the historian can store.
const [EARLIEST, LATEST] = [Date.UTC(1701, 0), Date.UTC(2254, 0)];

/** @param {Range | string | undefined} range @returns {Range} */
export function asRange(range) {
  if (typeof range !== "string") return { from: range?.from || DEFAULT_FROM, to: range?.to };
  if (range === "yesterday") return { from: range, to: "today" };
  return { from: parseDuration(range) === null ? range || DEFAULT_FROM : `-${range}` };
}

/** Whether it moves on with the clock. @param {Range} range */
export function isLive({ from, to }) {
  return from !== "all" && (!to || to === "now");
}

/** Gives the span, or a sentence on what is wrong. @param {Range} range @param {number} present */
export function resolve(range, present) {
  const ends = [range.from ?? DEFAULT_FROM, range.to || "now"].map((end) => {
    if (typeof end === "number") return end;
    const ago = end === "now" ? 0 : end.startsWith("-") ? parseDuration(end.slice(1)) : null;
    return ago === null ? (parseTime(end) ?? end) : present - ago * 1000;
  });
  const wrong = ends.find((end) => typeof end === "string");
  if (wrong) return `"${wrong}" is no time. Write it like 2026-03-01 14:05, 14:05, -2h or today.`;
  const [from, to] = /** @type {number[]} */ (ends);
  if (to < from) return "The range ends before it starts.";
  return bounded(from === to ? { from: from - 500, to: to + 500 } : { from, to });
}

/** @param {Span} span @returns {Span} */
export function bounded({ from, to }) {
  const length = Math.min(Math.max(to - from, SHORTEST), LATEST - EARLIEST);
  const start = to - from < SHORTEST ? (from + to - length) / 2 : from;
  const within = Math.min(Math.max(start, EARLIEST), LATEST - length);
  return { from: within, to: within + length };
}

/** A factor below 1 zooms in. @param {Span} span @param {number} factor @param {number} [pivot] */
export function zoomed({ from, to }, factor, pivot = (from + to) / 2) {
  const scale = Math.max(factor, SHORTEST / (to - from));
  return bounded({ from: pivot - (pivot - from) * scale, to: pivot + (to - pivot) * scale });
}

/** @param {Span} span @param {number} share Of its length. */
export function panned({ from, to }, share) {
  return bounded({ from: from + (to - from) * share, to: to + (to - from) * share });
}

/** A span as a range, with no more digits than a screen can tell apart. @param {Span} span */
export function fixed({ from, to }) {
  const grain = 10 ** Math.min(Math.floor(Math.log10((to - from) / 1000)), 3);
  const round = (/** @type {number} */ time) => stamp(Math.round(time / grain) * grain);
  return { from: round(from), to: round(to) };
}

/** The whole milliseconds, and the microseconds beyond as three digits or none. @param {number} time */
export function split(time) {
  const micros = Math.round((time - Math.floor(time)) * 1000);
  const digits = micros % 1000 ? String(micros).padStart(3, "0") : "";
  return { whole: Math.floor(time) + (micros === 1000 ? 1 : 0), digits };
}

/** ISO 8601 to the microsecond. @param {number} time */
export function stamp(time) {
  const { whole, digits } = split(time);
  return digits ? new Date(whole).toISOString().replace("Z", `${digits}Z`) : iso(whole);
}

/** A time with as many digits as matter in a span. @param {number} time @param {Span} span */
export function spell(time, { from, to }, { zone = true } = {}) {
  const { whole, digits } = split(time);
  const text = formatTime(whole, { precision: to - from < 600_000 ? "ms" : "s", zone: false });
  return `${text}${to - from < 1000 ? digits : ""}${zone ? ` ${zoneName(whole)}` : ""}`;
}
