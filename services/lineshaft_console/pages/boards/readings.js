// What a tile says of a signal: its text, and whether it is abnormal or cannot be trusted.

import { formatDuration, formatValue, millis } from "../kit/index.js";

/** @typedef {import("./store.js").Tile} Tile */
/** @typedef {{word: string, icon: string}} Flag */
/**
 * @typedef {object} Reading
 * @property {string} text
 * @property {number} [number]
 * @property {Flag} [abnormal]
 * @property {Flag} [doubt] Why it may not be what the machine has now.
 */

const DIGITS = 4;
/** @type {Flag} */
export const STALE = { word: "Stale", icon: "unlink" };

/**
 * @param {Tile} tile @param {import("../kit/index.js").Sample | undefined} sample
 * @param {{stale: boolean, device: any, now: number}} around `device` is null if there is none.
 * @returns {Reading}
 */
export function reading(tile, sample, around) {
  const doubt = doubtOf(tile, sample, around);
  if (!sample || sample.value === null) return { text: "—", doubt };
  const { value } = sample;
  if (tile.kind === "state") {
    const state = tile.states.find(
      (/** @type {any} */ each) => each.value === String(value).trim(),
    );
    const abnormal = state?.abnormal ? { word: "Abnormal", icon: "high" } : undefined;
    return { text: state?.label || formatValue(value) || "“”", abnormal, doubt };
  }
  if (typeof value !== "number" && typeof value !== "bigint") {
    const judged = [tile.minimum, tile.normal_low, tile.normal_high].some(Number.isFinite);
    const wrong = judged ? { word: "Not a number", icon: "help" } : undefined;
    return { text: String(value), doubt: doubt ?? wrong };
  }
  const fixed = typeof value === "number" && tile.decimals >= 0 && tile.decimals !== null;
  const text = fixed ? value.toFixed(Math.min(tile.decimals, 9)) : formatValue(value, DIGITS);
  const number = Number(value);
  return { text: text.replace(/^-(?=[0.]+$)/, ""), number, abnormal: side(tile, number), doubt };
}

/** @param {Tile} tile @param {number} value */
function side({ normal_low: low, normal_high: high, minimum, maximum }, value) {
  if (value > (maximum ?? Infinity)) return { word: "Above scale", icon: "high" };
  if (value < (minimum ?? -Infinity)) return { word: "Below scale", icon: "low" };
  if (value > (high ?? Infinity)) return { word: "High", icon: "high" };
  if (value < (low ?? -Infinity)) return { word: "Low", icon: "low" };
}

/** @type {(...given: Parameters<typeof reading>) => Flag | undefined} */
function doubtOf(tile, sample, { stale, device, now }) {
  if (stale) return STALE;
  if (device && device.state !== "online") return { word: `Device ${device.state}`, icon: "x" };
  if (!sample) return { word: device === null ? "No such signal" : "No value yet", icon: "help" };
  if (sample.quality === "bad" || sample.value === null) return { word: "Bad value", icon: "x" };
  const age = (now - millis(sample.time)) / 1000;
  if (tile.max_age && age > tile.max_age)
    return { word: `${formatDuration(age, 1)} old`, icon: "clock" };
  if (sample.quality !== "good") return { word: "Uncertain", icon: "help" };
}
