// New tiles and boards, filled in from what a device declares.

import { MAX_TEXT } from "./store.js";

/** @typedef {import("./store.js").Tile} Tile */

const MAX_STATES = 32;
// More would be too small on a wall.
const MAX_SIGNALS = 16;
const TRENDED = 3;

/** @param {string} kind @param {Tile} [fields] @returns {Tile} */
export function newTile(kind, fields = {}) {
  const wide = kind === "trend" || kind === "alarms";
  return {
    kind,
    title: "",
    paths: kind === "alarms" ? ["#"] : [],
    width: wide ? 2 : 1,
    height: kind === "trend" ? 2 : 1,
    unit: "",
    decimals: null,
    minimum: kind === "gauge" ? 0 : null,
    maximum: kind === "gauge" ? 100 : null,
    normal_low: null,
    normal_high: null,
    span: kind === "trend" ? 3600 : 0,
    max_age: 0,
    states: [],
    ...fields,
  };
}

/** Such as `Belt speed` for `belt_speed`. @param {string} name */
export function caption(name) {
  const words = [...name.replace(/[_/]+/g, " ").trim()].slice(0, MAX_TEXT - 2).join("");
  return words.replace(/^./, (first) => first.toUpperCase());
}

/** The values that a signal is known to have. @param {{type?: string, choices?: string[]}} signal */
export function statesOf({ type, choices = [] }) {
  const fitting = new Set(choices.map((each) => each.trim()).filter((e) => e.length <= MAX_TEXT));
  const pairs =
    type === "boolean"
      ? [
          ["true", "Yes"],
          ["false", "No"],
        ]
      : [...fitting].slice(0, MAX_STATES).map((value) => [value, ""]);
  return pairs.map(([value, label]) => ({ value, label, abnormal: false }));
}

/** No normal band is made up: only a person knows it. @param {Record<string, any>} device */
export function fromDevice({ path, signals }) {
  const shown = /** @type {any[]} */ (signals).slice(0, MAX_SIGNALS);
  const full = (/** @type {any} */ signal) => `${path}/${signal.name}`;
  const values = shown.map((signal) => {
    const fields = { title: caption(signal.name), paths: [full(signal)] };
    if (signal.type === "boolean" || signal.type === "text")
      return newTile("state", { ...fields, states: statesOf(signal) });
    return newTile(["%", "percent"].includes(signal.unit) ? "gauge" : "number", fields);
  });
  const columns = values.length > 8 ? 6 : 4;
  const trended = shown.filter((signal) => signal.type === "float").slice(0, TRENDED);
  const half = columns / 2;
  // The tile of the device fills the last row of values.
  const width = columns - (values.length % columns);
  const tiles = [
    ...values,
    newTile("device", { title: "Connection", paths: [path], width }),
    ...(trended.length
      ? [newTile("trend", { title: "Last hour", paths: trended.map(full), width: half })]
      : []),
    newTile("alarms", {
      title: "Alarms",
      paths: [path],
      width: trended.length ? half : columns,
      height: 2,
    }),
  ];
  return { title: [...path].slice(-MAX_TEXT).join(""), columns, tiles };
}
