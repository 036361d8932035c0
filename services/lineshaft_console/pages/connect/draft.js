// A connection while it is being edited.

import { addressOf, PROTOCOLS, urlOf } from "./address.js";

/** @typedef {Record<string, any>} Keys */
/**
 * @typedef {object} Row
 * @property {string} id Its name in its source, which a correction leaves alone.
 * @property {string} name
 * @property {Keys} keys
 * @property {boolean} used
 */

/** The settings that suit every protocol. */
const COMMON = ["every", "type", "tags", "site"];

export class Draft {
  /** @param {any} [saved] The connection that it changes. */
  constructor(saved) {
    const { url = "", signals = {}, ...settings } = saved?.keys ?? {};
    this.saved = saved;
    /** @type {string} */
    this.path = saved?.path ?? "";
    /** @type {string} */
    this.gateway = saved?.gateway.id ?? "";
    /** As it was saved until it is changed, since a password is kept for that very url. @type {string} */
    this.url = url;
    this.address = /** @type {import("./address.js").Address} */ (addressOf(url || "modbus://"));
    /** @type {Keys} */
    this.settings = settings;
    /** As they were saved. @type {Map<string, Keys>} */
    this.own = new Map(Object.entries(signals));
    /** By hand. @type {Map<string, Keys>} */
    this.added = new Map();
    /** From a list or a server. @type {Map<string, Keys>} */
    this.found = new Map();
    /** They outlast a new reading of the list. @type {Map<string, Partial<Row>>} */
    this.corrections = new Map();
    for (const [id, keys] of this.own)
      if (keys.writable) this.corrections.set(id, { keys: { writable: true } });
    /** @type {Row[]} */
    this.rows = [];
    this.changed = false;
    /** Hears of each change. */
    this.onchange = () => {};
    this.arrange();
  }

  get family() {
    return PROTOCOLS[this.address.protocol].family;
  }

  /** Whether its server tells what it has. */
  get browses() {
    return this.family === "opcua" || this.family === "mqtt";
  }

  get used() {
    return this.rows.filter((row) => row.used);
  }

  /** As the API takes them. @param {{name: string, keys: Keys}[]} rows */
  keys(rows) {
    const signals = Object.fromEntries(rows.map((row) => [row.name, row.keys]));
    return { url: this.url, ...this.settings, signals };
  }

  /** @param {Partial<import("./address.js").Address>} change */
  move(change) {
    const before = this.family;
    Object.assign(this.address, change);
    this.url = urlOf(this.address);
    if (this.family !== before) {
      const kept = Object.entries(this.settings).filter(([key]) => COMMON.includes(key));
      this.settings = Object.fromEntries(kept);
      for (const each of [this.own, this.found, this.added, this.corrections]) each.clear();
    }
    this.touch();
  }

  /** @param {string} gateway */
  through(gateway) {
    this.gateway = gateway;
    this.touch();
  }

  /** An empty value takes the key away. @param {string} key @param {any} value */
  set(key, value) {
    this.settings = filled({ ...this.settings, [key]: value });
    this.touch();
  }

  /** @param {Record<string, Keys>} signals */
  take(signals) {
    this.found = new Map(Object.entries(signals));
    this.touch();
  }

  /** @param {string} name @param {Keys} keys */
  add(name, keys) {
    // No name starts with a slash, so no list can bring this id.
    const id = `/${this.added.size}`;
    this.added.set(id, keys);
    this.corrections.set(id, { name });
    this.touch();
  }

  /** @param {Row[]} rows @param {Partial<Row>} change Of `keys`, only those that differ. */
  correct(rows, change) {
    for (const { id } of rows) {
      const before = this.corrections.get(id);
      this.corrections.set(id, { ...before, ...change, keys: { ...before?.keys, ...change.keys } });
    }
    this.touch();
  }

  touch() {
    this.changed = true;
    this.arrange();
    this.onchange();
  }

  arrange() {
    this.rows = [...new Map([...this.own, ...this.found, ...this.added])].map(([id, keys]) => {
      const correction = this.corrections.get(id);
      return {
        id,
        name: id,
        used: true,
        ...correction,
        keys: filled({ ...keys, ...correction?.keys }),
      };
    });
  }
}

/** @param {Keys} keys */
function filled(keys) {
  return Object.fromEntries(
    Object.entries(keys).filter(([, each]) => each !== "" && each !== false),
  );
}
