// Opens the page that the address `#/NAME/rest?query` names, and ends the one before it.

import { client } from "./api.js";
import { closeDialogs, confirm } from "./dialogs.js";
import { watch } from "./live.js";
import { load } from "./loading.js";
import { link } from "./paths.js";
import { follow } from "./values.js";
import { redraw, redrawNow } from "./view.js";
import { button, empty, failure, header, loading } from "./widgets.js";

/** Each has a folder with `page.js` and `page.css`. @type {Record<string, string>} */
export const PAGES = {
  overview: "Overview",
  devices: "Devices",
  connect: "Connect",
  trends: "Trends",
  boards: "Boards",
  alarms: "Alarms",
  events: "Events",
  processes: "Processes",
  tasks: "Tasks",
};
/** Pages that another links to, and that the menu leaves out. */
const UNLISTED = ["import"];

/** What a page is given. All that it starts through this ends when it is left. */
export class Page {
  /** @param {string} name @param {string} rest @param {URLSearchParams} query */
  constructor(name, rest, query) {
    this.name = name;
    /** What follows the page's name in the address, decoded. */
    this.rest = rest;
    this.query = query;
    this.ending = new AbortController();
    this.signal = this.ending.signal;
    this.api = client(this.signal);
    /** For the browser's tab. */
    this.title = Object.hasOwn(PAGES, name) ? PAGES[name] : "Not found";
    /** False gives the page the whole window. */
    this.frame = true;
    /** Set it to stay open when only `rest` or `query` change. @type {(() => void) | undefined} */
    this.onroute = undefined;
    /** Set it to have the person asked before leaving. @type {(() => boolean) | undefined} */
    this.unsaved = undefined;
    /** @type {() => any} */
    this.view = loading;
  }

  /**
   * @template T
   * @param {(signal: AbortSignal) => Promise<T>} fetcher
   * @param {import("./loading.js").Freshness} [freshness]
   */
  load(fetcher, freshness = {}) {
    return load(fetcher, freshness, this.signal);
  }

  /** @param {import("./live.js").Wish} wish */
  watch(wish) {
    return watch(wish, this.signal);
  }

  /** @param {string[]} signals */
  follow(signals) {
    return follow(signals, this.signal);
  }

  /**
   * Puts a new query in the address, and leaves the page open. With `push`, Back undoes it.
   * @param {Record<string, any> | URLSearchParams} query
   */
  setQuery(query, { push = false } = {}) {
    if (this.signal.aborted) return;
    address = link(this.name, this.rest, query);
    history[push ? "pushState" : "replaceState"](null, "", address);
    this.query = parseAddress(address).query;
    redraw();
  }

  /** Goes to an address that `link` has made. @param {string} href */
  go(href, { replace = false } = {}) {
    if (!this.signal.aborted) location[replace ? "replace" : "assign"](href);
  }
}

/** @type {Page | undefined} */
export let page;
let address = "";
/** @type {Map<string, Promise<unknown>>} */
const styles = new Map();

/** @param {string} hash */
function parseAddress(hash) {
  const [, name, rest, query] = /^#?\/?([^/?]*)\/?([^?]*)\??(.*)$/s.exec(hash) ?? [];
  let decoded = rest;
  try {
    decoded = decodeURIComponent(rest);
  } catch {
    // Somebody has typed a lone percent sign, and means just that.
  }
  return { name: name || "overview", rest: decoded, query: new URLSearchParams(query) };
}

/** @param {string} name */
function style(name) {
  const loaded =
    styles.get(name) ??
    new Promise((resolve) => {
      const href = new URL(`../${name}/page.css`, import.meta.url).href;
      const sheet = { rel: "stylesheet", href, onload: resolve, onerror: resolve };
      document.head.append(Object.assign(document.createElement("link"), sheet));
    });
  styles.set(name, loaded);
  return loaded;
}

/** Follows the address. With `anew`, the page is opened again even if it could stay. */
export async function route({ anew = false } = {}) {
  const wanted = location.hash;
  const { name, rest, query } = parseAddress(wanted);
  if (page?.name === name && page.onroute && !anew) {
    address = wanted;
    Object.assign(page, { rest, query });
    page.onroute();
    return redraw();
  }
  if (page?.unsaved?.()) {
    history.replaceState(null, "", address || "#/");
    const text = "What you have changed on this page is not saved.";
    if (!(await confirm({ title: "Leave this page?", text, action: "Leave", danger: true })))
      return;
    history.replaceState(null, "", wanted || "#/");
  }
  const first = !page;
  const before = page;
  leave();
  address = wanted;
  const own = new Page(name, rest, query);
  own.frame = before?.name !== name || before.frame;
  page = own;
  redraw();
  own.view = await open(own);
  if (page !== own) return;
  redrawNow();
  if (first || anew) return;
  scrollTo(0, 0);
  const main = document.querySelector("main");
  if (!main?.contains(document.activeElement)) main?.focus({ preventScroll: true });
}

/** @param {Page} own @returns {Promise<() => any>} */
async function open(own) {
  if (!Object.hasOwn(PAGES, own.name) && !UNLISTED.includes(own.name)) {
    const action = button("Go to the overview", { href: "#/" });
    return () => [
      header("Not found"),
      empty("There is no such page", "Check the link.", { action }),
    ];
  }
  try {
    const [module] = await Promise.all([import(`../${own.name}/page.js`), style(own.name)]);
    own.frame = module.frame ?? true;
    return own.signal.aborted ? loading : await module.default(own);
  } catch (error) {
    if (own.signal.aborted) return loading;
    if (!("status" in Object(error))) reportError(error);
    // A browser remembers a module that it could not fetch, so only a reload helps.
    return () => [
      header(own.title),
      failure(/** @type {Error} */ (error), () => location.reload()),
    ];
  }
}

export function leave() {
  page?.ending.abort();
  page = undefined;
  closeDialogs();
}

addEventListener("beforeunload", (event) => page?.unsaved?.() && event.preventDefault());
