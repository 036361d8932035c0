// All devices without their members, kept true by reading again only what events point to.

import { matches, redraw, subtree } from "../kit/index.js";
import { covering } from "../kit/live.js";

/** @typedef {Record<string, any>} Device */

const EVENTS = ["online", "offline", "renamed", "retired", "restored"];
const MAX_SINGLE_READS = 20;
// A device that is offline from its start, or is described anew, gives no event.
const WHOLE_MS = 120_000;

/** `devices` is a new map after each change. @param {import("../kit/index.js").Page} page */
export function followStock(page) {
  /** What to read again, each with a mark that tells whether it was named anew since. */
  const doubtful = new Map([["#", {}]]);

  /** @param {string[]} paths */
  function doubt(...paths) {
    for (const path of paths) doubtful.set(path, {});
    stock.resource.refresh();
  }

  /** @param {string} path @param {AbortSignal} signal */
  async function read(path, signal) {
    /** @type {Device[]} */
    const found = [];
    const query = { path, brief: true, with_retired: true, page_token: "" };
    do {
      const answer = await page.api.get("/v1/devices", query, { signal });
      found.push(...answer.devices);
      query.page_token = answer.next_page_token;
      if (!stock.complete) {
        stock.devices = new Map(found.map((each) => [each.path, each]));
        redraw();
      }
    } while (query.page_token);
    return found;
  }

  /** @param {AbortSignal} signal */
  async function catchUp(signal) {
    const taken = new Map(doubtful);
    let paths = taken.has("#") ? ["#"] : [...taken.keys()];
    if (paths.length > MAX_SINGLE_READS) paths = [covering(paths)];
    for (const path of paths) {
      const [found, pattern] = [await read(path, signal), subtree(path)];
      const start = pattern.replace(/\/?#$/, "");
      const others = [...stock.devices].filter(
        ([each]) => !(each.startsWith(start) && matches(pattern, each)),
      );
      stock.devices = new Map(others);
      for (const device of found) stock.devices.set(device.path, device);
    }
    for (const [path, mark] of taken) if (doubtful.get(path) === mark) doubtful.delete(path);
    stock.complete = true;
    return true;
  }

  page.watch({
    events: { types: EVENTS.map((each) => `device.${each}`) },
    onEvent: ({ type, source, data }) =>
      type === "device.renamed" ? doubt(source, data.from) : doubt(source),
    onReload: () => doubt("#"),
  });
  const timer = setInterval(doubt, WHOLE_MS, "#");
  page.signal.addEventListener("abort", () => clearInterval(timer));

  const stock = {
    /** @type {Map<string, Device>} */
    devices: new Map(),
    complete: false,
    doubt,
    resource: page.load(catchUp, { pause: 0.3 }),
  };
  return stock;
}

/** @typedef {ReturnType<typeof followStock>} Stock */
