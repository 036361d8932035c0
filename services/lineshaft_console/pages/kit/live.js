// The tab's one stream from the server, for all that its pages want. A browser allows only six
// connections to a server over all its tabs, so a hidden tab gives its own up.

import { abandonReads, api, send } from "./api.js";
import { parse } from "./json.js";
import { isPattern, matches, matchesType, subtree } from "./paths.js";
import { now, setClock } from "./time.js";
import { redraw } from "./view.js";

/** @typedef {{time: string, path: string, value: any, quality: string}} Sample */
/** @typedef {{paths?: string[], types?: string[]}} EventFilter */
/**
 * @typedef {object} Wish
 * @property {string[]} [signals] Paths or patterns.
 * @property {EventFilter} [events] `{}` means all.
 * @property {(samples: Sample[]) => void} [onSamples] The newest of each signal, 4 times a second.
 * @property {(event: any) => void} [onEvent]
 * @property {() => void} [onReload] Something may have been missed, so ask again.
 * @property {(missed: boolean) => void} [onOpen] From now on nothing is missed. It tells whether
 *   something may have been since the wish was made. Also called with each onReload.
 */
/** @typedef {Wish & {covers: (path: string) => boolean, opened?: boolean}} Watcher */

const LINGER_SECONDS = 0.5;
// The server sends a heartbeat every two seconds.
const SILENCE_MS = 7000;
const RETRY_MS = [250, 1000, 2000, 4000];
// More paths than this are asked for by the pattern that covers them all.
const MAX_PATTERNS = 500;

/**
 * `stale`: the link is lost, so what is on the screen may no longer be true. `asleep`: the tab was
 * hidden, and has not caught up. `since` is when the server was last heard.
 */
export const connection = { stale: false, asleep: false, since: now(), reason: "" };

/** @type {Set<Watcher>} */
const watchers = new Set();
/** @type {AbortController | undefined} */
let stream;
let asked = "";
/** @type {any} Where to go on when only the wishes change. Without it, all reload. */
let position;
let flowing = false;
let failures = 0;
let timer = 0;

/**
 * Follows signals and events until `signal` aborts or the returned function is called.
 * @param {Wish} wish @param {AbortSignal} [signal]
 */
export function watch(wish, signal) {
  const exact = new Set(wish.signals);
  const patterns = [...exact].filter(isPattern);
  /** @type {Watcher} */
  const watcher = {
    ...wish,
    covers: (path) => exact.has(path) || patterns.some((pattern) => matches(pattern, path)),
  };
  const stop = () => {
    signal?.removeEventListener("abort", stop);
    if (watchers.delete(watcher)) plan(0);
  };
  if (signal?.aborted) return stop;
  signal?.addEventListener("abort", stop);
  watchers.add(watcher);
  plan(0);
  return stop;
}

/** Tries at once, where the link waits for its next attempt. */
export function reconnect() {
  plan(0);
}

/** The narrowest pattern that covers all these. @param {string[]} paths */
export function covering(paths) {
  const shared = paths[0].split("/").slice(0, -1);
  for (const levels of paths.map((path) => path.split("/"))) {
    const differs = shared.findIndex((level, i) => level !== levels[i] || i === levels.length - 1);
    if (differs >= 0) shared.length = differs;
  }
  return [...shared, "#"].join("/");
}

function union() {
  const all = [...watchers];
  const signals = [...new Set(all.flatMap((each) => each.signals ?? []))].sort();
  const filters = all.flatMap((each) => each.events ?? []);
  const merged = (/** @type {"paths" | "types"} */ field) =>
    filters.every((filter) => filter[field]?.length)
      ? [...new Set(filters.flatMap((filter) => filter[field] ?? []))].sort()
      : [];
  return {
    signals: signals.length > MAX_PATTERNS ? [covering(signals)] : signals,
    events: filters.length ? { paths: merged("paths"), types: merged("types") } : undefined,
  };
}

/** @param {number} delay */
function plan(delay) {
  clearTimeout(timer);
  timer = setTimeout(adjust, delay);
}

function adjust() {
  const wanted = document.hidden || !watchers.size ? undefined : union();
  if (stream && JSON.stringify(wanted) === asked) {
    if (flowing) greet(false);
    return;
  }
  stream?.abort();
  stream = undefined;
  flowing = false;
  if (wanted) return void follow(wanted);
  position = undefined;
  Object.assign(connection, { stale: connection.stale && watchers.size > 0, asleep: true });
}

/** @param {boolean} missed */
function greet(missed) {
  for (const watcher of [...watchers]) {
    const known = watcher.opened;
    watcher.opened = true;
    if (missed || !known) watcher.onOpen?.(missed);
    if (missed && known) watcher.onReload?.();
  }
}

/** @param {object} wanted */
async function follow(wanted) {
  const own = new AbortController();
  stream = own;
  asked = JSON.stringify(wanted);
  let silence = 0;
  const heard = () => {
    clearTimeout(silence);
    silence = setTimeout(() => {
      own.abort();
      abandonReads();
    }, SILENCE_MS);
  };
  let reason = "";
  try {
    heard();
    const { signal } = own;
    if (position === undefined) setClock((await api.get("/v1/log", {}, { signal })).now);
    const body = { ...wanted, after: position, latest: true, linger: LINGER_SECONDS };
    for await (const message of messages(await send("POST", "/v1/watch", { body, signal }))) {
      if (stream !== own) break;
      heard();
      take(message);
    }
  } catch (error) {
    const { status, message } = /** @type {any} */ (error);
    if (status) reason = message;
  }
  clearTimeout(silence);
  own.abort();
  if (stream !== own) return;
  stream = position = undefined;
  flowing = false;
  Object.assign(connection, { stale: true, reason });
  redraw();
  // Screens that lost the server together should not all come back in the same instant.
  plan(RETRY_MS[Math.min(failures++, RETRY_MS.length - 1)] * (0.75 + Math.random() / 2));
}

/** Server-sent events. @param {Response} response */
async function* messages(response) {
  const reader = /** @type {ReadableStream<any>} */ (response.body)
    .pipeThrough(new TextDecoderStream())
    .getReader();
  let rest = "";
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    const blocks = (rest + read.value).split(/\r?\n\r?\n/);
    rest = blocks.pop() ?? "";
    for (const block of blocks) {
      /** @type {Record<string, string>} */
      const fields = {};
      for (const line of block.split(/\r?\n/)) {
        const [, name, value] = /^(\w+): ?(.*)$/s.exec(line) ?? [];
        if (name) fields[name] = value;
      }
      if (fields.event) yield fields;
    }
  }
}

/** @param {Record<string, string>} message */
function take({ event: kind, data, id }) {
  const content = data ? parse(data) : null;
  if (kind === "problem") throw { status: content.status, message: content.detail };
  const missed = position === undefined || kind === "gap";
  if (id) position = parse(id);
  connection.since = now();
  if (!flowing || missed) {
    flowing = true;
    failures = 0;
    connection.stale = connection.asleep = false;
    greet(missed);
    redraw();
  }
  if (kind !== "samples" && kind !== "event") return;
  for (const watcher of [...watchers]) {
    try {
      if (kind === "samples") {
        const samples = content.filter((/** @type {Sample} */ each) => watcher.covers(each.path));
        if (samples.length) watcher.onSamples?.(samples);
      } else if (watcher.events && accepts(watcher.events, content)) watcher.onEvent?.(content);
    } catch (error) {
      reportError(error);
    }
  }
}

/** @param {EventFilter} filter @param {{source: string, type: string}} event */
function accepts({ paths = [], types = [] }, { source, type }) {
  return (
    (!paths.length || paths.some((pattern) => matches(subtree(pattern), source))) &&
    (!types.length || types.some((pattern) => matchesType(pattern, type)))
  );
}

document.addEventListener("visibilitychange", reconnect);
addEventListener("online", reconnect);
