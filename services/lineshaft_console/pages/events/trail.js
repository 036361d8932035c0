// The newest events that a filter matches, kept up to date from the stream.

import { api, iso, millis, parseTime, redraw, send, subtree } from "../kit/index.js";

/** @typedef {Record<"text" | "path" | "type" | "actor" | "from" | "to", string>} Filter */

export const STEP = 100;
// The API gives the last so many, so each step back reads all that is newer again.
export const MAX_EVENTS = 2000;
// More in one second than this cannot be read, and would only load the server.
const STORM = 200;

/** Throws an Error for a time that cannot be read. @param {Filter} filter */
export function queryOf(filter) {
  const [start, end] = [filter.from, filter.to].map((text) => {
    if (!text) return null;
    const time = parseTime(text);
    if (time === null)
      throw new Error(`"${text}" is no time. Write it like 2026-03-01 14:05, -2h or yesterday.`);
    // A link may be exact to the nanosecond.
    return /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d+(Z|[+-]\d\d:\d\d)$/.test(text) ? text : iso(time);
  });
  const types = filter.type.split(/[\s,]+/).filter(Boolean);
  return {
    start,
    end,
    path: filter.path ? [subtree(filter.path)] : [],
    // Each type has a dot, so a plain word can only mean its family.
    type: types.flatMap((type) => (/[.*]/.test(type) ? type : [type, `${type}.*`])),
    // The API has no filter for the actor, but its search covers that field.
    text: filter.text || filter.actor,
  };
}

/** @param {any} value @returns {string[]} */
function words(value) {
  if (value === null || typeof value !== "object") return [String(value)];
  return [
    ...(Array.isArray(value) ? [] : Object.keys(value)),
    ...Object.values(value).flatMap(words),
  ];
}

export class Trail {
  /** Newest first. @type {any[] | undefined} */
  events;
  /** @type {Error | undefined} */
  error;
  /** Whether older ones may exist. */
  more = false;
  /** Why it does not follow the stream: `asked`, `storm`, or "" while it does. */
  paused = "";
  depth = STEP;
  #reading = new AbortController();
  #unwatch = () => {};
  /** What has come since the last read began. @type {any[]} */
  #arrived = [];
  /** What the last read gave, by id. @type {Map<string, any> | undefined} */
  #stored;
  #second = { began: 0, count: 0 };

  /** @param {import("../kit/index.js").Page} page @param {Filter} filter */
  constructor(page, filter) {
    this.page = page;
    this.actor = filter.actor.toLowerCase();
    this.query = queryOf(filter);
    this.read();
    this.resume();
  }

  /** @param {any} event */
  byActor = (event) => !this.actor || event.actor.toLowerCase() === this.actor;

  close() {
    this.#unwatch();
    this.#reading.abort();
  }

  /** @param {string} why */
  pause(why) {
    this.#unwatch();
    this.paused = why;
  }

  resume() {
    this.paused = "";
    this.#unwatch = this.page.watch({
      events: { paths: this.query.path, types: this.query.type },
      // Read once the stream flows, nothing falls between the two.
      onOpen: () => this.read(),
      onEvent: (event) => this.#take(event),
    });
  }

  older() {
    if (!this.paused) this.pause("asked");
    this.depth = Math.min(MAX_EVENTS, this.depth * 2);
    return this.read();
  }

  async read() {
    this.#reading.abort();
    this.#reading = new AbortController();
    [this.#arrived, this.#stored] = [[], undefined];
    const signal = AbortSignal.any([this.#reading.signal, this.page.signal]);
    try {
      const { events } = await api.get(
        "/v1/events",
        { ...this.query, last: this.depth },
        { signal },
      );
      this.#stored = new Map(events.map((event) => [event.id, event]));
      this.#join();
      this.error = undefined;
    } catch (error) {
      if (!signal.aborted) this.error = error;
    }
    redraw();
  }

  /** @param {any} event */
  #take(event) {
    if (performance.now() - this.#second.began > 1000)
      this.#second = { began: performance.now(), count: 0 };
    if (++this.#second.count > STORM) {
      this.pause("storm");
      return void this.read();
    }
    redraw();
    const { start, end, text } = this.query;
    const at = millis(event.time);
    if ((start && at < millis(start)) || (end && at >= millis(end))) return;
    const searched = () => words([event.type, event.source, event.actor, event.data ?? ""]);
    if (text && !searched().some((word) => word.toLowerCase().includes(text.toLowerCase()))) return;
    this.#arrived = [...this.#arrived.slice(-this.depth), event];
    this.#join();
  }

  /** The stream may begin before the read ends. What it has after the last stored event is new. */
  #join() {
    const stored = this.#stored;
    if (!stored) return;
    const known = this.#arrived.findLastIndex((event) => stored.has(event.id));
    const all = [...stored.values(), ...this.#arrived.slice(known + 1)];
    this.more = all.length >= this.depth;
    this.events = all.slice(-this.depth).reverse();
  }

  /** All that the filter matches, as the server writes it. */
  async csv() {
    const response = await send("GET", "/v1/events", { query: { ...this.query, format: "csv" } });
    if (!this.actor) return response.blob();
    const [head, ...rows] = (await response.text()).match(/(?:"[^"]*"|[^"\n]+)*\n/g) ?? [""];
    const column = head.trim().split(",").indexOf("actor");
    const actor = (/** @type {string} */ row) =>
      [...row.matchAll(/((?:"[^"]*")+|[^,\n]*)[,\n]/g)][column][1]
        .replace(/^"|"$/g, "")
        .replaceAll('""', '"');
    return new Blob([head, ...rows.filter((row) => this.byActor({ actor: actor(row) }))], {
      type: "text/csv",
    });
  }
}
