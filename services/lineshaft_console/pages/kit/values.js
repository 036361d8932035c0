// The latest value of each signal that a page follows, and how one is shown.

import { aborted, api } from "./api.js";
import { icon } from "./icons.js";
import { connection, covering, watch } from "./live.js";
import { isPattern, matches } from "./paths.js";
import { formatAge, formatTime, nanos } from "./time.js";
import { h, redraw } from "./view.js";

/** @typedef {import("./live.js").Sample} Sample */

const RETRY_MS = 5000;
// More paths than this under one parent are read with one request.
const MAX_SINGLE_READS = 3;
const MAX_READS = 40;
/** @type {Record<string, string>} */
const UNITS = { degC: "°C", degF: "°F", deg: "°", percent: "%", m3: "m³", "m3/h": "m³/h" };

/** @type {Map<string, Sample>} */
const samples = new Map();
/** Paths whose sample may have been overtaken while nobody was listening. @type {Set<string>} */
const unconfirmed = new Set();
/** @type {Set<(path: string) => boolean>} */
const followed = new Set();

/** The newest sample of a signal that is followed. @param {string} path */
export function latest(path) {
  return samples.get(path);
}

/** Whether a value may no longer be true. @param {string} path */
export function isStale(path) {
  return connection.stale || connection.asleep || unconfirmed.has(path);
}

/** @param {Sample} sample @param {boolean} live */
function keep(sample, live) {
  const known = samples.get(sample.path);
  const ahead = known ? nanos(sample.time) - nanos(known.time) : 1n;
  // Of two with one time the later write wins, and the stream has the later.
  if (ahead > 0n || (ahead === 0n && (live || unconfirmed.has(sample.path))))
    samples.set(sample.path, sample);
  unconfirmed.delete(sample.path);
}

/** Few patterns that cover the signals. @param {string[]} signals */
function reads(signals) {
  /** @type {Map<string, string[]>} */
  const families = new Map();
  for (const path of new Set(signals)) {
    const key = isPattern(path) ? path : path.replace(/[^/]*$/, "+");
    families.set(key, [...(families.get(key) ?? []), path]);
  }
  const all = [...families].flatMap(([key, paths]) =>
    paths.length > MAX_SINGLE_READS ? [key] : paths,
  );
  return all.length > MAX_READS ? [covering(all)] : all;
}

/**
 * Keeps `latest` true for paths or patterns, until `signal` aborts or the result is called.
 * @param {string[]} signals @param {AbortSignal} [signal]
 */
export function follow(signals, signal) {
  const [exact, patterns] = [new Set(signals), signals.filter(isPattern)];
  const covers = (/** @type {string} */ path) =>
    exact.has(path) || patterns.some((pattern) => matches(pattern, path));
  let seeding = new AbortController();

  /** @param {string[]} paths @param {AbortSignal} signal */
  async function seed(paths, signal) {
    while (paths.length && !signal.aborted) {
      const path = /** @type {string} */ (paths.shift());
      try {
        const answer = await api.get("/v1/latest", { path }, { signal });
        for (const sample of answer.samples) if (covers(sample.path)) keep(sample, false);
        redraw();
      } catch (error) {
        const { status } = /** @type {any} */ (error);
        if (aborted(error) || (status >= 400 && status < 429)) continue;
        paths.push(path);
        await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
      }
    }
  }

  const unwatch = watch({
    signals,
    onSamples(fresh) {
      for (const sample of fresh) keep(sample, true);
      redraw();
    },
    // The stored values are read once the stream flows, so nothing falls between the two.
    onOpen() {
      seeding.abort();
      seeding = new AbortController();
      const paths = reads(signals);
      for (let i = 0; i < 3; i++) seed(paths, seeding.signal);
    },
    onReload() {
      for (const path of samples.keys()) if (covers(path)) unconfirmed.add(path);
    },
  });
  const stop = () => {
    signal?.removeEventListener("abort", stop);
    unwatch();
    seeding.abort();
    followed.delete(covers);
    // A moment later, since a list that scrolls follows most of the same signals again.
    setTimeout(forget);
  };
  followed.add(covers);
  signal?.addEventListener("abort", stop);
  if (signal?.aborted) stop();
  return stop;
}

function forget() {
  const all = [...followed];
  for (const path of samples.keys()) {
    if (all.some((covers) => covers(path))) continue;
    samples.delete(path);
    unconfirmed.delete(path);
  }
}

/** A value as people read it. Integers keep every digit. @param {any} value */
export function formatValue(value, digits = 6) {
  if (value === null || value === undefined) return "—";
  if (typeof value !== "number" || Number.isInteger(value)) return String(value);
  return String(Math.abs(value) >= 10 ** digits ? Math.round(value) : +value.toPrecision(digits));
}

/** @param {string} [unit] */
export function formatUnit(unit = "") {
  return Object.hasOwn(UNITS, unit) ? UNITS[unit] : unit;
}

/**
 * A followed signal's value with its unit, its quality unless good, and its age.
 * @param {string} path
 * @param {{unit?: string, age?: boolean, digits?: number}} [options]
 */
export function value(path, { unit, age = true, digits } = {}) {
  const sample = latest(path);
  if (!sample) return h("span.value.none", h("span.muted", "no value"));
  const stale = isStale(path);
  const flag = stale ? "stale" : sample.quality !== "good" && sample.quality;
  return h(
    "span.value",
    { class: [sample.quality, { stale }], title: formatTime(sample.time, { precision: "ms" }) },
    h("span.reading", formatValue(sample.value, digits)),
    unit && sample.value !== null && [" ", h("span.unit", formatUnit(unit))],
    flag && [" ", h("span.flag", icon(stale ? "unlink" : flag === "bad" ? "x" : "help"), flag)],
    age && [" ", h("span.age", formatAge(sample.time))],
  );
}
