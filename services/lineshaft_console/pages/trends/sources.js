// Finds out what stands behind some paths: their series, their devices and the monitor's bands.

import { api, encodePath, isPattern } from "../kit/index.js";
import { point, Trace } from "./traces.js";

export const MAX_SIGNALS = 16;

/** The pattern that finds the monitors of a signal. @param {string} path */
export function bandsOf(path) {
  return `lineshaft/monitor/+/high/${path}`;
}

/** @param {any} error */
function absent(error) {
  if (error.status !== 404) throw error;
}

/**
 * Empty traces for the paths and for what the patterns match, and what a person should be told.
 * @param {string[]} given @param {string | boolean} monitor @param {AbortSignal} signal
 */
export async function discover(given, monitor, signal) {
  /** @type {string[]} */
  const notes = [];
  /** @param {string} path @returns {Promise<string[]>} */
  const matching = async (path) =>
    (await api.get("/v1/latest", { path }, { signal })).samples.map(
      (/** @type {any} */ each) => each.path,
    );

  /** @param {string} path */
  async function expand(path) {
    if (!isPattern(path)) return [path];
    const found = await matching(path).catch((error) => refused(error, null));
    if (!found) return [];
    // The monitor's own signals would crowd out those of the plant.
    const own = found.filter((each) => path.startsWith("lineshaft/") || !/^lineshaft\//.test(each));
    if (!own.length) notes.push(`No stored signal matches ${path}.`);
    return own;
  }

  /** One wrong path is no reason to show none. @template T @param {any} error @param {T} instead */
  function refused(error, instead) {
    if (error.status === 400 || error.status === 403) notes.push(error.message);
    else absent(error);
    return instead;
  }

  /** @param {string} path */
  async function describe(path) {
    const [stored, declared, watched] = await Promise.all([
      api
        .get("/v1/history", { path, last: 1 }, { signal })
        .catch((error) => refused(error, error.status === 404 ? null : undefined)),
      declaration(path, signal),
      monitor && matching(bandsOf(path)).catch(() => []),
    ]);
    const newest = stored?.samples[0] && point(stored.samples[0]);
    const trace = new Trace(path, { ...stored?.series[0], newest });
    Object.assign(trace, declared, { refused: stored === undefined });
    const names = (watched || []).map((each) => each.split("/")[2]);
    const name = names.find((each) => each === monitor) ?? names[0];
    if (name && newest) {
      const [expected, low, high] = ["expected", "low", "high"].map(
        (part) => new Trace(`lineshaft/monitor/${name}/${part}/${path}`, { sloped: trace.sloped }),
      );
      trace.band = { monitor: name, expected, low, high };
    }
    return trace;
  }

  const paths = [...new Set((await Promise.all(given.map(expand))).flat())];
  if (paths.length > MAX_SIGNALS)
    notes.push(`A trend shows ${MAX_SIGNALS} signals. These are the first of ${paths.length}.`);
  return { traces: await Promise.all(paths.slice(0, MAX_SIGNALS).map(describe)), notes };
}

/**
 * The device of a signal and its unit. A trend does without while the registry is away.
 * @param {string} path @param {AbortSignal} signal
 */
async function declaration(path, signal) {
  const route = `/v1/members/${encodePath(path)}`;
  const { device } = await api.get(route, {}, { signal }).catch(() => ({}));
  const name = path.slice(device?.path.length + 1);
  const member = device?.signals.find((/** @type {any} */ each) => each.name === name);
  return member ? { device: device.path, unit: member.unit } : {};
}
