// The devices as a tree of folders, with what is wrong added up, and the rows that a filter leaves.

import { audible, PRIORITIES } from "../kit/alarms.js";

/** @typedef {import("./stock.js").Device} Device */
/** @typedef {{offline: number, alarms: number, unknown: number, priority: string}} Trouble */
/**
 * A folder, a device, or both. `own` is the device's trouble, and `all` includes what lies below.
 * @typedef {{path: string, name: string, level: number, parent?: Node, children: Node[],
 *   device?: Device, total: number, own: Trouble, all: Trouble, order: string}} Node
 */
/** @typedef {{node: Node, open?: boolean, place: number, of: number}} Row */

/** @type {Record<string, {label: string, has: (node: Node, state: string) => boolean}>} */
export const FILTERS = {
  "": { label: "In service", has: (_, state) => state !== "retired" },
  abnormal: { label: "Abnormal", has: ({ own }) => isAbnormal(own) },
  offline: { label: "Offline", has: (_, state) => state === "offline" },
  online: { label: "Online", has: (_, state) => state === "online" },
  retired: { label: "Retired", has: (_, state) => state === "retired" },
  all: { label: "All", has: () => true },
};

/** @type {WeakMap<Device, string>} */
const texts = new WeakMap();
const calm = () => ({ offline: 0, alarms: 0, unknown: 0, priority: "" });

/** @param {Trouble} trouble */
export function isAbnormal({ offline, alarms, unknown }) {
  return offline + alarms + unknown > 0;
}

/** @param {string} path */
export function parentOf(path) {
  return path.slice(0, Math.max(path.lastIndexOf("/"), 0));
}

/** The device at a path or nearest above it. @param {Map<string, Device>} devices @param {string} path */
export function ownerOf(devices, path) {
  while (path && !devices.has(path)) path = parentOf(path);
  return devices.get(path);
}

/** The words of a search. @param {string} text */
export function wordsOf(text) {
  return text.normalize().toLowerCase().split(/\s+/).filter(Boolean);
}

/**
 * Every node by its path. The root's is "".
 * @param {Map<string, Device>} devices @param {any[]} alarms @param {any[]} unknown Calls.
 */
export function grow(devices, alarms, unknown) {
  /** @type {Map<string, Node>} */
  const nodes = new Map();
  /** @param {string} path @returns {Node} */
  function at(path) {
    const known = nodes.get(path);
    if (known) return known;
    const parent = path ? at(parentOf(path)) : undefined;
    const name = path.slice(path.lastIndexOf("/") + 1);
    // So that line2 comes before line10.
    const padded = name.toLowerCase().replace(/\d+/g, (digits) => digits.padStart(20, "0"));
    const order = `${padded}\0${name}`;
    const level = parent ? parent.level + 1 : 0;
    const [own, all] = [calm(), calm()];
    const node = { path, name, level, parent, order, children: [], total: 0, own, all };
    parent?.children.push(node);
    nodes.set(path, node);
    return node;
  }
  /** @param {string} path @param {"offline" | "alarms" | "unknown"} kind */
  function blame(path, kind, priority = "") {
    const owner = ownerOf(devices, path);
    if (!owner) return;
    for (const trouble of [at(owner.path).own, ...lineage(at(owner.path)).map(({ all }) => all)]) {
      trouble[kind]++;
      const both = [trouble.priority, priority];
      trouble.priority = PRIORITIES.find((each) => both.includes(each)) ?? "";
    }
  }
  at("");
  for (const device of devices.values()) {
    const node = at(device.path);
    node.device = device;
    if (device.state !== "retired") for (const each of lineage(node)) each.total++;
    if (device.state === "offline") blame(device.path, "offline");
  }
  // That a device is offline is told once.
  for (const alarm of alarms)
    if (audible(alarm) && alarm.kind !== "offline") blame(alarm.path, "alarms", alarm.priority);
  for (const call of unknown) blame(call.path, "unknown");
  for (const { children } of nodes.values()) children.sort((a, b) => (a.order < b.order ? -1 : 1));
  return nodes;
}

/** A node and all above it. @param {Node | undefined} node */
export function lineage(node) {
  const all = [];
  for (; node; node = node.parent) all.push(node);
  return all;
}

/**
 * The devices that match, and `kept`, which also has the folders above them.
 * @param {Map<string, Node>} nodes @param {string} search @param {string} filter
 */
export function sift(nodes, search, filter) {
  const [words, { has }] = [wordsOf(search), FILTERS[filter]];
  /** @type {Set<Node>} */
  const kept = new Set();
  /** @type {Node[]} */
  const found = [];
  for (const node of nodes.values()) {
    const { device } = node;
    if (!device || !has(node, device.state)) continue;
    if (!words.every((word) => textOf(device).includes(word))) continue;
    found.push(node);
    for (let each = /** @type {any} */ (node); each && !kept.has(each); each = each.parent)
      kept.add(each);
  }
  return { found, kept };
}

/** @param {Device} device */
function textOf(device) {
  let text = texts.get(device);
  if (text === undefined) {
    const { path, type, supertypes, tags, site } = device;
    text = [path, type, ...supertypes, ...tags, site].join(" ").toLowerCase();
    texts.set(device, text);
  }
  return text;
}

/** @param {Node} root @param {Set<Node>} kept @param {(node: Node) => boolean} isOpen */
export function flatten(root, kept, isOpen) {
  /** @type {Row[]} */
  const rows = [];
  const below = (/** @type {Node} */ node) => node.children.filter((each) => kept.has(each));
  /** @param {Node[]} siblings */
  function add(siblings) {
    siblings.forEach((node, index) => {
      const children = below(node);
      const open = children.length ? isOpen(node) : undefined;
      rows.push({ node, open, place: index + 1, of: siblings.length });
      if (open) add(children);
    });
  }
  add(below(root));
  return rows;
}

/**
 * `work`, which runs again only for other arguments than the last.
 * @template {(...given: any[]) => any} F @param {F} work @returns {F}
 */
export function remembering(work) {
  /** @type {any[] | undefined} */
  let last;
  let result;
  return /** @type {F} */ (
    (...given) => {
      if (!last || given.some((each, index) => each !== last?.[index])) result = work(...given);
      last = given;
      return result;
    }
  );
}
