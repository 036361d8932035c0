// Data that a page shows, kept fresh at a pace that the server can bear.

import { aborted } from "./api.js";
import { watch } from "./live.js";
import { redraw } from "./view.js";

/**
 * @template T
 * @typedef {object} Resource
 * @property {T | undefined} data The last answer. It stays when a refresh fails.
 * @property {Error | undefined} error Why the last attempt failed.
 * @property {boolean} loading
 * @property {() => Promise<void>} reload Asks again at once, and drops an answer on its way.
 * @property {() => void} refresh Asks again soon, however often it is called.
 */
/**
 * @typedef {object} Freshness
 * @property {import("./live.js").EventFilter} [events] Ask again after such an event.
 * @property {number} [every] Ask again after this many seconds.
 * @property {number} [pause] The least seconds between two refreshes; 1 unless given.
 */

const RETRY_MS = 5000;
// A refresh waits this many times as long as the last answer took, so a busy server is asked less.
const PATIENCE = 5;
const MAX_PAUSE_MS = 15_000;

/**
 * Loads now, when the link has come back, and as `freshness` says, until `signal` aborts.
 * @template T
 * @param {(signal: AbortSignal) => Promise<T>} fetcher
 * @param {Freshness} freshness
 * @param {AbortSignal} signal
 * @returns {Resource<T>}
 */
export function load(fetcher, { events, every, pause = 1 }, signal) {
  /** @type {Resource<T>} */
  const resource = { data: undefined, error: undefined, loading: true, reload, refresh };
  let attempt = new AbortController();
  let timer = 0;
  let due = Infinity;
  let earliest = 0;
  let outdated = false;

  /** @param {number} time */
  function planFor(time) {
    if (time >= due || signal.aborted) return;
    clearTimeout(timer);
    due = time;
    timer = setTimeout(() => {
      due = Infinity;
      // A tab that is shown again gets a new stream, and with it a refresh.
      if (!document.hidden) reload();
    }, time - performance.now());
  }

  function refresh() {
    if (resource.loading) outdated = true;
    else planFor(earliest);
  }

  async function reload() {
    if (signal.aborted) return;
    clearTimeout(timer);
    attempt.abort();
    const own = new AbortController();
    const began = performance.now();
    [attempt, due, outdated, resource.loading] = [own, Infinity, false, true];
    let outcome;
    try {
      outcome = { data: await fetcher(own.signal), error: undefined };
    } catch (error) {
      if (!aborted(error) && !("status" in Object(error))) reportError(error);
      outcome = aborted(error) ? {} : { error };
    }
    if (own.signal.aborted) return;
    Object.assign(resource, outcome, { loading: false });
    redraw();
    const ended = performance.now();
    earliest = ended + Math.max(pause * 1000, Math.min(PATIENCE * (ended - began), MAX_PAUSE_MS));
    const { status } = /** @type {any} */ (resource.error ?? {});
    if (outdated) planFor(earliest);
    else if (status === 0 || status === 429 || status >= 500) planFor(ended + RETRY_MS);
    else if (every) planFor(ended + every * 1000);
  }

  signal.addEventListener("abort", () => {
    clearTimeout(timer);
    attempt.abort();
  });
  const onReload = () => (resource.loading ? reload() : planFor(0));
  // A change between the first read and the start of the tab's stream has no event.
  const onOpen = (/** @type {boolean} */ missed) => missed && events && refresh();
  watch({ events, onEvent: refresh, onReload, onOpen }, signal);
  reload();
  return resource;
}
