// Paths, patterns, and the links between pages.

import { encodePath, url } from "./api.js";

/** @param {string} path */
export function isPattern(path) {
  return /(^|\/)[+#](\/|$)/.test(path);
}

/** A pattern as it is, or a path with all below it. @param {string} path */
export function subtree(path) {
  return isPattern(path) ? path : `${path}/#`;
}

/** Whether a pattern, with `+` and `#` as whole levels, covers a path. */
export function matches(/** @type {string} */ pattern, /** @type {string} */ path) {
  if (pattern === path) return true;
  const [wanted, levels] = [pattern.split("/"), path.split("/")];
  for (const [index, level] of wanted.entries()) {
    if (level === "#") return true;
    if (index >= levels.length || (level !== "+" && level !== levels[index])) return false;
  }
  return wanted.length === levels.length;
}

/** Whether a pattern, where `*` stands for any text, covers an event's type. */
export function matchesType(/** @type {string} */ pattern, /** @type {string} */ type) {
  const [first, ...pieces] = pattern.split("*");
  const last = pieces.pop();
  if (last === undefined) return pattern === type;
  if (!type.startsWith(first)) return false;
  let place = first.length;
  for (const piece of pieces) {
    place = type.indexOf(piece, place);
    if (place < 0) return false;
    place += piece.length;
  }
  return type.slice(place).endsWith(last);
}

/**
 * The address of a page: `link("devices", "line1/oven")`, `link("trends", "", {path: [a, b]})`.
 * @param {string} name @param {string | number | bigint} [rest]
 * @param {Record<string, any> | URLSearchParams} [query]
 */
export function link(name, rest = "", query = {}) {
  return url(`#/${name}${rest === "" ? "" : `/${encodePath(String(rest))}`}`, query);
}
