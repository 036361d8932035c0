// The newest events that a filter matches, kept up to date from the stream.

import { api, iso, millis, parseTime, redraw, send, subtree } from "../kit/index.js";

/** @typedef {Record<"text" | "path" | "type" | "actor" | "from" | "to", string>} Filter */

const STEP = 100;
// A page holds no more. Going further back leaves these behind.
const MAX_EVENTS = 2000;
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
    text: filter.text,
    actor: filter.actor,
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
  /** The tokens of the page that is shown, unless it is the newest, and of the one before it. */
  pages = { own: "", older: "" };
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
    this.query = queryOf(filter);
    this.read();
    this.resume();
  }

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
    [this.paused, this.depth, this.pages.own] = ["", STEP, ""];
    this.#unwatch = this.page.watch({
      events: { paths: this.query.path, types: this.query.type },
      // Read once the stream flows, nothing falls between the two.
      onOpen: () => this.read(),
      onEvent: (event) => this.#take(event),
    });
  }

  older() {
    if (!this.paused) this.pause("asked");
    if (this.depth === MAX_EVENTS) this.pages.own = this.pages.older;
    this.depth = Math.min(MAX_EVENTS, this.depth * 2);
    return this.read();
  }

  async read() {
    this.#reading.abort();
    this.#reading = new AbortController();
    [this.#arrived, this.#stored] = [[], undefined];
    const signal = AbortSignal.any([this.#reading.signal, this.page.signal]);
    try {
      const paging = { newest_first: true, page_size: this.depth, page_token: this.pages.own };
      const answer = await api.get("/v1/events", { ...this.query, ...paging }, { signal });
      this.#stored = new Map(answer.events.reverse().map((event) => [event.id, event]));
      this.pages.older = answer.next_page_token;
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
    const { start, end, text, actor } = this.query;
    if (actor && event.actor.toLowerCase() !== actor.toLowerCase()) return;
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
    this.more = all.length > this.depth || this.pages.older !== "";
    this.events = all.slice(-this.depth).reverse();
  }

  /** All that the filter matches, as the server writes it. */
  async csv() {
    const response = await send("GET", "/v1/events", { query: { ...this.query, format: "csv" } });
    return response.blob();
  }
}
