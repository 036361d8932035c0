// Writing YAML in which any text stays text, and telling the parts of a line apart for colour.

import { stringify } from "../kit/json.js";

const PLAIN = /^(\p{L}[\p{L}\p{N} _./@<>=!+*(),'"?[\]-]*|\d+[smhd])$/u;
const KEYWORD = /^(true|false|null|yes|no|on|off)$/i;
// JSON leaves these as they are, and YAML takes them for line ends or refuses them.
const UNPRINTABLE = /[\u007f-\u00a0\u2028\u2029\ufeff\ufffe\uffff]/g;

/**
 * As JSON, which YAML and expressions both read as it was.
 * @param {unknown} value
 */
export function quoted(value) {
  const code = (/** @type {string} */ c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return stringify(value).replace(UNPRINTABLE, code);
}

/** @type {(value: unknown) => string} */
function scalar(value) {
  if (Array.isArray(value)) return "[]";
  if (typeof value !== "string") return value && typeof value === "object" ? "{}" : String(value);
  return PLAIN.test(value) && !KEYWORD.test(value) && !value.endsWith(" ") ? value : quoted(value);
}

/** @type {(value: any) => boolean} */
const filled = (value) => !!value && typeof value === "object" && Object.keys(value).length > 0;

/** @type {(value: any) => string[]} */
function lines(value) {
  if (!filled(value)) return [scalar(value)];
  if (Array.isArray(value)) {
    return value.flatMap((item) => lines(item).map((line, i) => (i ? "  " : "- ") + line));
  }
  return Object.entries(value)
    .filter(([, item]) => item !== undefined)
    .flatMap(([key, item]) =>
      filled(item)
        ? [`${scalar(key)}:`, ...lines(item).map((line) => `  ${line}`)]
        : [`${scalar(key)}: ${scalar(item)}`],
    );
}

/**
 * @param {unknown} value JSON data. A key whose value is undefined is left out.
 * @returns {string}
 */
export const toYaml = (value) => `${lines(value).join("\n")}\n`;

const TOKEN = new RegExp(
  [
    /(?<comment>(?<=^|\s)#.*)/,
    /(?<expression>(?<!\$)\$\{[^}]*\})/,
    /(?<key>(?<=^[\s-]{0,200}|[{,] ?)[\p{L}_][\p{L}\p{N}_.-]*(?=:(?: |$)))/u,
    /(?<text>(?<=^|[\s[{,])(?:"(?:[^"\\]|\\.)*"|'[^']*'))/,
  ]
    .map((pattern) => pattern.source)
    .join("|"),
  "gu",
);
const LONGEST_COLOURED = 1000;

/**
 * The pieces of a line, each with its kind: comment, expression, key, text, or none.
 * @param {string} line
 * @returns {[piece: string, kind: string][]}
 */
export function pieces(line) {
  /** @type {[string, string][]} */
  const found = [];
  let end = 0;
  for (const match of line.length > LONGEST_COLOURED ? [] : line.matchAll(TOKEN)) {
    const kind = Object.keys(match.groups ?? {}).find((name) => match.groups?.[name]) ?? "";
    found.push([line.slice(end, match.index), ""]);
    const parts = kind === "text" ? match[0].split(/((?<!\$)\$\{[^}]*\})/) : [match[0]];
    for (const [i, part] of parts.entries()) found.push([part, i % 2 ? "expression" : kind]);
    end = match.index + match[0].length;
  }
  found.push([line.slice(end), ""]);
  return found.filter(([piece]) => piece);
}
