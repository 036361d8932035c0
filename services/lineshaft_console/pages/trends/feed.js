// What a chart shows, kept fresh. The stream tells which signals have news, and then only their
// tails are read: the stream itself is thinned, and would lose peaks.

import { aborted, api, connection, millis, now, redraw, subtree, watch } from "../kit/index.js";
import { bounded, isLive, MICROSECOND, resolve, stamp } from "./ranges.js";
import { bandsOf, discover } from "./sources.js";
import { PAUSES_SEEN, point } from "./traces.js";

/** @typedef {import("./traces.js").Trace} Trace */
/** @typedef {import("./traces.js").Point} Point */
/** @typedef {import("./ranges.js").Span} Span */
/**
 * @typedef {object} Wish
 * @property {string[]} paths
 * @property {import("./ranges.js").Range} range
 * @property {number} columns
 * @property {string | boolean} monitor
 * @property {boolean} events
 */

export const MAX_EVENTS = 1000;
const POINTS_A_COLUMN = 5;
const [LEAST_PAUSE, MOST_PAUSE, RETRY_MS] = [1000, 3000, 5000];
// Imports and deletions in the past are not told by the stream.
const RELOAD_MS = 600_000;
// A device's clock may be a little ahead.
const SKEW_MS = 60_000;
const SOURCES_MS = 30_000;

export class Feed {
  /** @type {Trace[]} */
  traces = [];
  /** In order of time, each with its milliseconds as `at`. @type {any[]} */
  events = [];
  moreEvents = false;
  /** Whether the events of this span have come. */
  eventsRead = false;
  /** @type {string[]} */
  notes = [];
  /** @type {Error | undefined} */
  error;
  /** @type {Error | undefined} */
  eventsError;
  /** What was read. @type {Span | undefined} */
  span;
  /** Nothing is known after this time. */
  end = 0;
  loading = false;
  /** Whether the span reaches the present. */
  following = false;
  /** The link is back, and what was missed is not yet read. */
  behind = false;
  /** Counts the changes. */
  version = 0;

  /** @type {Wish | undefined} */
  #wish;
  #attempt = new AbortController();
  /** @type {{key: string, at: number, traces: Trace[], notes: string[]} | undefined} */
  #sources;
  /** From when on each signal must be read again. @type {Map<Trace, number>} */
  #news = new Map();
  #reading = false;
  /** Where a range that does not move ends. */
  #until = Infinity;
  #due = { tail: 0, reload: Infinity };

  /** Call it at each redraw. @param {Wish} wish */
  want(wish) {
    const changed = JSON.stringify(wish) !== JSON.stringify(this.#wish);
    this.#wish = wish;
    if (changed) return void this.reload();
    if (this.loading || this.#reading || connection.stale || connection.asleep) return;
    if (performance.now() > this.#due.reload || this.#outrun(wish.range)) this.reload();
    else if (!this.following || this.error) return;
    else if (this.end >= this.#until) this.following = false;
    else if (!this.#news.size) this.end = Math.max(this.end, connection.since);
    else if (performance.now() > this.#due.tail) this.#tail();
  }

  /** A range such as yesterday moves without following. @param {Wish["range"]} range */
  #outrun(range) {
    if (this.following || this.error || !this.span || range.from === "all") return false;
    const [asked, { from, to }] = [resolve(range, now()), this.span];
    return typeof asked !== "string" && asked.to - to > Math.max((to - from) / 100, MOST_PAUSE);
  }

  close() {
    this.#attempt.abort();
  }

  async reload() {
    const wish = /** @type {Wish} */ (this.#wish);
    this.#attempt.abort();
    this.#attempt = new AbortController();
    const { signal } = this.#attempt;
    [this.loading, this.#reading, this.#due.reload] = [true, false, Infinity];
    this.#news.clear();
    try {
      await this.#load(wish, signal);
      [this.error, this.behind] = [undefined, false];
      if (this.following) this.#due.reload = performance.now() + RELOAD_MS;
    } catch (error) {
      if (signal.aborted) return;
      this.#fail(error);
    }
    this.loading = false;
    this.#changed();
  }

  /** @param {Wish} wish @param {AbortSignal} signal */
  async #load({ paths, range, columns, monitor, events }, signal) {
    const key = JSON.stringify([paths, monitor]);
    let sources = this.#sources;
    if (sources?.key !== key || performance.now() - sources.at > SOURCES_MS)
      sources = { key, at: performance.now(), ...(await discover(paths, monitor, signal)) };
    const { traces } = sources;
    const present = now();
    const asked = range.from === "all" ? undefined : resolve(range, present);
    if (typeof asked === "string") throw Object.assign(new Error(asked), { status: 400 });
    const stored = traces.filter((each) => each.newest);
    const all = stored.flatMap(withBand);
    const ends = asked && { from: stamp(asked.from), to: stamp(asked.to + MICROSECOND) };
    const following = !!asked && asked.to >= present;
    const sloped = following ? [] : stored.filter((each) => each.sloped);
    const [within, before, after] = await Promise.all([
      read(all, { ...ends, points: columns * POINTS_A_COLUMN }, signal),
      read(ends ? all : [], { to: ends?.from, last: PAUSES_SEEN }, signal),
      read(ends ? sloped : [], { at: ends?.to, aggregate: "start_bound" }, signal),
    ]);
    signal.throwIfAborted();
    const span = asked ?? extent(stored.flatMap(within.of), present);
    for (const trace of all) {
      const own = within.of(trace);
      const goesOn = (trace.newest?.time ?? 0) > span.to;
      const edge = after.of(trace).filter((each) => goesOn && each.quality !== "bad");
      const points = [...before.of(trace), ...own, ...edge.map((e) => ({ ...e, edge: true }))];
      trace.fill(points, grain(own, columns));
    }
    [this.#sources, this.#until] = [sources, isLive(range) ? Infinity : span.to];
    const notes = [...sources.notes, ...within.warnings];
    Object.assign(this, { traces, span, following, notes, end: Math.min(span.to, present) });
    const places = events
      ? [...new Set(traces.filter((each) => !each.refused).map(placeOf))].map(subtree)
      : [];
    this.#follow(places, !!monitor, signal);
    this.#loadEvents(places, span, signal);
  }

  /** @param {string[]} places @param {boolean} bands @param {AbortSignal} signal */
  #follow(places, bands, signal) {
    if (!this.following) return;
    const valid = this.traces.filter((each) => !each.refused);
    const all = new Map(valid.flatMap(withBand).map((each) => [each.path, each]));
    const read = this.end;
    /** @param {Trace} trace @param {number} time */
    const note = (trace, time) =>
      this.#news.set(trace, Math.min(time, this.#news.get(trace) ?? Infinity));
    const anew = () => {
      [this.#sources, this.#due.reload] = [undefined, 0];
    };
    /** @param {import("../kit/index.js").Sample[]} samples */
    const onSamples = (samples) => {
      for (const { path, time, value } of samples) {
        const trace = all.get(path);
        // Only a value tells the type of a signal that has had none.
        const isState = typeof value === "boolean" || typeof value === "string";
        if (!trace || (this.traces.includes(trace) && !trace.newest)) anew();
        else if (isState && !trace.isState && trace.newest?.value === null) anew();
        else note(trace, Math.min(millis(time), trace.points.at(-1)?.time ?? -Infinity));
      }
      redraw();
    };
    const onEvent = (/** @type {any} */ event) => this.#addEvents([...this.events, event]);
    const onOpen = () => {
      for (const each of all.values())
        if (each.newest) note(each, Math.max(each.newest.time, read - SKEW_MS));
    };
    const onReload = () => {
      this.behind = true;
      anew();
    };
    // A monitor may begin to publish later.
    const awaited = valid.filter((each) => bands && !each.band).map((e) => bandsOf(e.path));
    const signals = [...all.keys(), ...awaited];
    const events = places.length ? { paths: places } : undefined;
    watch({ signals, events, onSamples, onEvent, onOpen, onReload }, signal);
  }

  async #tail() {
    const { range, columns } = /** @type {Wish} */ (this.#wish);
    const [{ signal }, news, present] = [this.#attempt, this.#news, now()];
    const span = resolve(range, present);
    if (typeof span === "string") return;
    const column = (span.to - span.from) / columns;
    /** @param {Trace[]} traces */
    const extend = async (traces) => {
      const oldest = Math.min(...traces.map((each) => news.get(each) ?? present));
      const from = Math.min(Math.max(oldest, span.from), span.to);
      const own = Math.max(Math.ceil((Math.min(span.to, present) - from) / column), 1);
      const ends = { from: stamp(from - MICROSECOND), to: stamp(span.to + SKEW_MS) };
      const fresh = await read(traces, { ...ends, points: own * POINTS_A_COLUMN }, signal);
      signal.throwIfAborted();
      for (const trace of traces) {
        trace.extend(fresh.of(trace), span.from, grain(fresh.of(trace), own) && column);
        if (trace.points.length > 2 * columns * POINTS_A_COLUMN) this.#due.reload = 0;
      }
    };
    // A signal that is seldom stored has a long tail, over which the others need not be read.
    const recent = [...news.keys()].filter(
      (each) => present - Number(news.get(each)) < 2 * SKEW_MS,
    );
    const seldom = [...news.keys()].filter((each) => !recent.includes(each));
    const began = performance.now();
    [this.#news, this.#reading] = [new Map(), true];
    try {
      await Promise.all([recent, seldom].map(extend));
      Object.assign(this, { span, end: Math.min(span.to, present) });
    } catch (error) {
      if (signal.aborted) return;
      this.#fail(error);
    }
    const pause = Math.min(Math.max(column, LEAST_PAUSE), MOST_PAUSE);
    this.#due.tail = began + Math.max(pause, 5 * (performance.now() - began));
    this.#reading = false;
    this.#changed();
  }

  /** @param {string[]} path @param {Span} span @param {AbortSignal} signal */
  async #loadEvents(path, { from, to }, signal) {
    const query = { path, from: stamp(from), to: stamp(to + MICROSECOND), last: MAX_EVENTS };
    /** @param {string} [type] */
    const list = async (type) =>
      path.length ? (await api.get("/v1/events", { ...query, type }, { signal })).events : [];
    const old = new Set(this.events);
    this.eventsRead = false;
    try {
      const events = await list();
      this.moreEvents = events.length === MAX_EVENTS;
      // A busy device must not crowd out its alarms.
      if (this.moreEvents) events.push(...(await list("alarm.raised")));
      signal.throwIfAborted();
      [this.eventsError, this.eventsRead] = [undefined, true];
      this.#addEvents([...events, ...this.events.filter((each) => !old.has(each))]);
    } catch (error) {
      if (!aborted(error)) this.eventsError = /** @type {Error} */ (error);
    }
  }

  /** @param {any[]} events */
  #addEvents(events) {
    for (const event of events) event.at ??= millis(event.time);
    const all = [...new Map(events.map((each) => [each.id, each])).values()];
    all.sort((a, b) => a.at - b.at);
    const alarms = new Set(all.filter(isAlarm).slice(-MAX_EVENTS));
    this.events = all.filter((each, i) => i >= all.length - MAX_EVENTS || alarms.has(each));
    this.moreEvents ||= this.events.length < all.length;
    this.#changed();
  }

  /** @param {any} error */
  #fail(error) {
    if (!("status" in Object(error))) reportError(error);
    [this.error, this.#sources] = [error, undefined];
    if (error.status !== 400) this.#due.reload = performance.now() + RETRY_MS;
  }

  #changed() {
    this.version++;
    redraw();
  }
}

/** @param {{type: string}} event */
export function isAlarm(event) {
  return event.type === "alarm.raised";
}

/** @param {Trace} trace */
function withBand(trace) {
  return trace.band ? [trace, trace.band.expected, trace.band.low, trace.band.high] : [trace];
}

/** Whose events belong to a signal. @param {Trace} trace */
function placeOf({ device, path }) {
  return device || path.replace(/\/[^/]*$/, "");
}

/** @param {Trace[]} traces @param {Record<string, any>} query @param {AbortSignal} signal */
async function read(traces, query, signal) {
  /** @type {Map<string, Point[]>} */
  const points = new Map(traces.map((each) => [each.path, []]));
  const { samples = [], warnings = [] } = traces.length
    ? await api.get("/v1/history", { path: [...points.keys()], ...query }, { signal })
    : {};
  for (const sample of samples) points.get(sample.path)?.push(point(sample));
  return { warnings, of: (/** @type {Trace} */ trace) => points.get(trace.path) ?? [] };
}

/** The width of a column if the points may be a reduction, which the answer does not tell. */
function grain(/** @type {Point[]} */ points, /** @type {number} */ columns) {
  if (points.length < 2) return 0;
  const width = (points[points.length - 1].time - points[0].time) / columns;
  return points.some((each, i) => i > 0 && each.time - points[i - 1].time < width / 2) ? width : 0;
}

/** @param {Point[]} points @param {number} present @returns {Span} */
function extent(points, present) {
  let [from, to] = [Infinity, -Infinity];
  for (const { time } of points) [from, to] = [Math.min(from, time), Math.max(to, time)];
  if (from > to) return { from: present - 3_600_000, to: present };
  return bounded(from === to ? { from: from - 500, to: to + 500 } : { from, to });
}
