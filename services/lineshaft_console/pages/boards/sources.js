// The signals and devices behind a board's tiles, followed for as long as a tile needs them.

import { api, encodePath, follow, load, Problem } from "../kit/index.js";

/** @typedef {import("./store.js").Tile} Tile */
/** @typedef {Record<string, any>} Device */

export const OF_A_SIGNAL = ["number", "gauge", "state"];

/** @param {any} error */
function absent(error) {
  if (!(error instanceof Problem) || ![400, 404, 409].includes(error.status)) throw error;
}

/**
 * The device of each path, or null for a path that has none.
 * @param {string[]} signals @param {string[]} devices @param {AbortSignal} signal
 */
async function readDevices(signals, devices, signal) {
  /** @type {Map<string, Device | null>} */
  const found = new Map();
  for (const path of signals) {
    if (found.has(path)) continue;
    const answer = await api.get(`/v1/members/${encodePath(path)}`, {}, { signal }).catch(absent);
    const device = answer?.device ?? null;
    found.set(path, device);
    if (!device) continue;
    found.set(device.path, device);
    for (const { name } of device.signals) found.set(`${device.path}/${name}`, device);
  }
  for (const path of devices) {
    if (found.get(path)?.path === path) continue;
    const own = async (/** @type {string} */ state) => {
      const answer = await api
        .get("/v1/devices", { path, state, page_size: 1 }, { signal })
        .catch(absent);
      return answer?.devices.find((/** @type {Device} */ each) => each.path === path);
    };
    found.set(path, (await own("")) ?? (await own("retired")) ?? null);
  }
  return found;
}

export class Sources {
  #wanted = "";
  #ending = new AbortController();
  /** @type {import("../kit/index.js").Resource<Map<string, Device | null>> | undefined} */
  #devices;

  /** @param {AbortSignal} signal */
  constructor(signal) {
    signal.addEventListener("abort", () => this.#ending.abort());
  }

  /** Cheap while the paths stay the same, so a view may call it. @param {Tile[]} tiles */
  want(tiles) {
    const paths = (/** @type {string[]} */ kinds) =>
      [...new Set(tiles.flatMap((tile) => (kinds.includes(tile.kind) ? tile.paths : [])))].sort();
    const [signals, devices] = [paths(OF_A_SIGNAL), paths(["device"])];
    const wanted = JSON.stringify([signals, devices]);
    if (wanted === this.#wanted) return;
    const [before, known] = [this.#ending, this.#devices?.data];
    [this.#wanted, this.#ending] = [wanted, new AbortController()];
    const { signal } = this.#ending;
    if (signals.length) follow(signals, signal);
    const roots = [...new Set([...signals, ...devices].map((path) => path.split("/")[0]))];
    const events = { types: ["device.*"], paths: roots };
    this.#devices = load(
      (own) => readDevices(signals, devices, own),
      { events, every: 60 },
      signal,
    );
    this.#devices.data = known;
    before.abort();
  }

  /** Undefined until it is known, and null if there is none. @param {string} path */
  device(path) {
    return this.#devices?.data?.get(path);
  }

  /** Whether what is known of the devices may no longer be true. */
  get doubtful() {
    return Boolean(this.#devices?.error);
  }

  /** What its device declares of a signal. @param {string} path */
  signal(path) {
    const device = this.device(path);
    return device?.signals.find((/** @type {any} */ { name }) => `${device.path}/${name}` === path);
  }
}
