// The samples of one signal, and what they say about the time between them.

import { millis } from "../kit/index.js";

/** @typedef {{time: number, value: any, quality: string, edge?: boolean}} Point */
/** @typedef {"good" | "uncertain" | "bad" | "silent" | "held"} Kind */
/** Points `first` to `last`, of which the last lasts until `to`. */
/** @typedef {{kind: Kind, from: number, to: number, first: number, last: number}} Run */

// A float is taken to be silent after this many of its usual pauses, once it has shown enough.
const PAUSES = 10;
export const PAUSES_SEEN = 20;
// A device tells when it is away, and repeats a value within its deadband each minute by default.
const DEVICE_SILENCE = 300_000;

/** @param {import("../kit/index.js").Sample} sample @returns {Point} */
export function point({ time, value, quality }) {
  return { time: millis(time), value, quality: value === null ? "bad" : quality };
}

export class Trace {
  /** @param {string} path @param {{type?: string, sloped?: boolean, newest?: Point}} about */
  constructor(path, { type = "float", sloped = false, newest }) {
    this.path = path;
    this.type = type;
    this.sloped = sloped && !this.isState;
    /** The newest that is stored, also beyond what is loaded. */
    this.newest = newest;
    /** Its path is none, so asking for it would spoil a request for the others. */
    this.refused = false;
    this.unit = "";
    /** The path of the device that declares it. */
    this.device = "";
    /** @type {Point[]} */
    this.points = [];
    /** Where the points are a reduction, the milliseconds of one of its columns. Otherwise 0. */
    this.grain = 0;
    this.silence = Infinity;
    /** @type {{monitor: string, expected: Trace, low: Trace, high: Trace} | undefined} */
    this.band = undefined;
  }

  get isState() {
    return this.type === "boolean" || this.type === "text";
  }

  /** @param {Point[]} points @param {number} grain */
  fill(points, grain) {
    [this.points, this.grain, this.silence] = [points, grain, Infinity];
    const last = points.findLast((each) => !each.edge);
    if (last && last.time >= (this.newest?.time ?? -Infinity)) this.newest = last;
    if (this.type !== "float" || points.length < PAUSES_SEEN) return;
    const pauses = Float64Array.from(points.slice(1), (each, i) => each.time - points[i].time);
    const usual = pauses.sort()[Math.floor(pauses.length * 0.9) - 1];
    this.silence = Math.max(PAUSES * usual, 3 * grain, this.device ? DEVICE_SILENCE : 0);
  }

  /** Puts a tail in place, and forgets what has left the span that starts at `from`. */
  extend(/** @type {Point[]} */ tail, /** @type {number} */ from, /** @type {number} */ grain) {
    const kept = this.points
      .slice(Math.max(this.indexAt(from) - PAUSES_SEEN, 0))
      .filter((each) => each.time < (tail[0]?.time ?? Infinity));
    this.fill([...kept, ...tail], this.grain || grain);
  }

  /** The index of the last point up to a time, or -1. @param {number} time */
  indexAt(time) {
    let [low, high] = [0, this.points.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.points[middle].time <= time) low = middle + 1;
      else high = middle;
    }
    return low - 1;
  }

  /** What lies between a point and the next, or `end`. @param {number} index @param {number} end */
  kindAfter(index, end) {
    const [own, next] = [this.points[index], this.points[index + 1]];
    if (own.quality === "bad") return "bad";
    if ((next?.time ?? end) - own.time > this.silence) return "silent";
    // Without a device, nothing would tell that the source is gone. A slope needs its end.
    if (!next && (!this.device || this.sloped) && own.time >= (this.newest?.time ?? 0))
      return "held";
    return /** @type {Kind} */ (own.quality);
  }

  /** The stretches of one kind that reach into a span. Nothing is known after `end`. */
  runs(/** @type {import("./ranges.js").Span} */ { from, to }, /** @type {number} */ end) {
    /** @type {Run[]} */
    const runs = [];
    const { points } = this;
    for (let i = Math.max(this.indexAt(from), 0); i < points.length && points[i].time <= to; i++) {
      const [kind, run] = [this.kindAfter(i, end), runs.at(-1)];
      const until = points[i + 1]?.time ?? Math.max(end, points[i].time);
      if (run?.kind === kind && kind !== "silent") [run.to, run.last] = [until, i];
      else runs.push({ kind, from: points[i].time, to: until, first: i, last: i });
    }
    return runs;
  }

  /**
   * The value at a time, as the line shows it.
   * @param {number} time @param {number} end @returns {{value: any, kind: Kind} | undefined}
   */
  at(time, end) {
    const index = this.indexAt(time);
    const [own, next] = [this.points[index], this.points[index + 1]];
    if (!own || time > Math.max(end, own.time)) return undefined;
    if (own.time === time) return { value: own.value, kind: /** @type {Kind} */ (own.quality) };
    const kind = this.kindAfter(index, end);
    if (kind === "bad" || kind === "silent") return { value: null, kind };
    if (!this.sloped || typeof own.value !== "number" || typeof next?.value !== "number")
      return { value: own.value, kind };
    const share = (time - own.time) / (next.time - own.time);
    return { value: own.value * (1 - share) + next.value * share, kind };
  }

  /** The lowest and highest number of the line within a span. */
  extremes(/** @type {import("./ranges.js").Span} */ { from, to }, /** @type {number} */ end) {
    /** @type {any[]} */
    let [least, greatest] = [Infinity, -Infinity];
    const take = (/** @type {any} */ value) => {
      if (!isNumber(value)) return;
      if (value < least) least = value;
      if (value > greatest) greatest = value;
    };
    for (let i = this.indexAt(from) + 1, last = this.indexAt(to); i <= last; i++)
      take(this.points[i].value);
    for (const edge of [from, to]) take(this.at(edge, end)?.value);
    return { least, greatest };
  }
}

/** @param {any} value */
export function isNumber(value) {
  return Number.isFinite(value) || typeof value === "bigint";
}
