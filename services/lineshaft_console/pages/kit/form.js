// A form for the object that a JSON Schema describes. The server has the last word on what is valid.

import { newKey } from "./api.js";
import { icon } from "./icons.js";
import { parse, stringify } from "./json.js";
import { formatUnit } from "./values.js";
import { h, redraw } from "./view.js";

/** @typedef {Record<string, any>} Schema */
/** @typedef {{name: string, schema: Schema, kind: string, required: boolean, text: string,
 *   error: string, id: string}} Entry */

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
/** @type {[string, string, (value: any, limit: any) => boolean][]} */
const LIMITS = [
  ["minimum", "at least", (value, limit) => value >= limit],
  ["exclusiveMinimum", "above", (value, limit) => value > limit],
  ["maximum", "at most", (value, limit) => value <= limit],
  ["exclusiveMaximum", "below", (value, limit) => value < limit],
];

/** Follows a reference, and looks through "this or null". @param {any} given @param {Schema} root */
function plain(given, root, depth = 0) {
  if (typeof given !== "object" || !given || depth > 8) return {};
  const { $ref, anyOf, ...schema } = given;
  const target = $ref
    ?.split("/")
    .slice(1)
    .reduce((/** @type {any} */ at, /** @type {string} */ key) => at?.[key], root);
  const real = anyOf?.filter((/** @type {Schema} */ each) => each.type !== "null");
  const inner = target ?? (real?.length === 1 ? real[0] : undefined);
  const types = [schema.type ?? []].flat().filter((type) => type !== "null");
  if (types.length === 1) schema.type = types[0];
  return /** @type {Schema} */ (inner ? { ...plain(inner, root, depth + 1), ...schema } : schema);
}

/** @param {Schema} schema */
function kindOf({ enum: choices, type }) {
  if (choices || type === "boolean") return "choice";
  return ["string", "number", "integer"].includes(type) ? type : type ? "json" : "any";
}

/** @param {string} kind @param {any} value */
function written(kind, value) {
  if (value === undefined || value === null) return "";
  return kind === "string" ? String(value) : stringify(value, kind === "json" ? 2 : undefined);
}

/** @param {Entry} entry */
function readNumber({ text, kind, schema }) {
  // A phone in a country that writes 1,5 has no point on its number pad. 1,500 could be either.
  const digits = text.trim().replace(/^([+-]?\d+),(\d{1,2}|\d{4,})$/, "$1.$2");
  if (!NUMBER.test(digits) || !Number.isFinite(+digits))
    throw new Error(kind === "integer" ? "Enter a whole number." : "Enter a number, such as 1.5.");
  const exact = /^[+-]?\d+$/.test(digits) && !Number.isSafeInteger(+digits);
  const value = exact ? BigInt(digits) : +digits;
  if (kind === "integer" && !exact && !Number.isSafeInteger(value))
    throw new Error("Enter a whole number.");
  for (const [key, words, holds] of LIMITS)
    if (key in schema && !holds(value, schema[key]))
      throw new Error(`It must be ${words} ${schema[key]}.`);
  return value;
}

/** @param {Entry} entry */
function readEntry(entry) {
  const { text, kind, schema, required } = entry;
  if (kind === "string" ? !text : !text.trim()) {
    if (required) throw new Error(kind === "choice" ? "Choose one." : "Fill this in.");
    return undefined;
  }
  if (kind === "number" || kind === "integer") return readNumber(entry);
  if (kind === "string") {
    const { length } = [...text];
    if (length < schema.minLength)
      throw new Error(`Enter at least ${schema.minLength} characters.`);
    if (length > schema.maxLength) throw new Error(`Enter at most ${schema.maxLength} characters.`);
    return text;
  }
  try {
    return parse(text);
  } catch {
    if (kind === "any" && !/^\s*[[{"]/.test(text)) return text;
    throw new Error(`Enter JSON, such as ${schema.type === "array" ? "[1, 2]" : '{"a": 1}'}.`);
  }
}

/** @param {Entry} entry */
function control(entry) {
  const { kind, schema, id } = entry;
  const props = {
    id,
    value: entry.text,
    "aria-required": entry.required,
    "aria-invalid": Boolean(entry.error),
    "aria-describedby": `${id}-note`,
    oninput: (/** @type {any} */ event) =>
      Object.assign(entry, { text: event.target.value, error: "" }),
  };
  if (kind === "json") return h("textarea.mono", { ...props, rows: 3, spellcheck: "false" });
  if (kind !== "choice") {
    // The number pad of some phones has no minus.
    const pad = schema.minimum >= 0 && (kind === "integer" ? "numeric" : "decimal");
    return h("input", { ...props, type: "text", autocomplete: "off", inputmode: pad || null });
  }
  const word = (/** @type {any} */ value) =>
    typeof value === "boolean"
      ? value
        ? "Yes"
        : "No"
      : typeof value === "string"
        ? value
        : stringify(value);
  return h(
    "select",
    props,
    h("option", { value: "" }, entry.required ? "Choose…" : "Not set"),
    (schema.enum ?? [true, false]).map((/** @type {any} */ value) =>
      h("option", { value: stringify(value) }, word(value)),
    ),
  );
}

/** @param {Entry} entry */
function entryView(entry) {
  const { name, schema, id, error } = entry;
  const limits = LIMITS.filter(([key]) => key in schema).map(
    ([key, words]) => `${words} ${schema[key]}`,
  );
  const range = limits.join(", ").replace(/^./, (letter) => letter.toUpperCase());
  const hint = [schema.description, range && `${range}.`, entry.kind === "json" && "As JSON."];
  const label = [schema.title ?? name, schema.unit && ` (${formatUnit(schema.unit)})`];
  return h(
    "div.field",
    { key: name },
    h(
      "div",
      h("label.label", { for: id }, label),
      !entry.required && h("span.optional", " optional"),
    ),
    control(entry),
    error
      ? h("p.field-error", { id: `${id}-note`, role: "alert" }, icon("warning"), error)
      : h("p.hint", { id: `${id}-note` }, hint.filter(Boolean).join(" ")),
  );
}

/**
 * Make it once and keep it. `view()` draws the fields. `read()` gives the values, or marks what is
 * wrong, moves the focus there and gives undefined.
 * @param {Schema | null | undefined} given @param {Record<string, any>} [initial]
 */
export function schemaForm(given, initial = {}) {
  const root = plain(given, given ?? {});
  // A schema that names no fields and forbids none takes any object.
  const free = !root.properties && Boolean(root.additionalProperties);
  const properties = free ? { Arguments: { type: "object" } } : (root.properties ?? {});
  /** @type {Entry[]} */
  const entries = Object.entries(properties).map(([name, each]) => {
    const schema = plain(each, given ?? {});
    const kind = kindOf(schema);
    const text = written(
      kind,
      free ? initial : Object.hasOwn(initial, name) ? initial[name] : schema.default,
    );
    const required = Boolean(root.required?.includes(name));
    return { name, schema, kind, required, text, error: "", id: newKey() };
  });
  return {
    empty: !entries.length,
    view: () => h("div.stack", entries.map(entryView)),
    /** @returns {Record<string, any> | undefined} */
    read() {
      const pairs = entries.map((entry) => {
        try {
          entry.error = "";
          return [entry.name, readEntry(entry)];
        } catch (error) {
          entry.error = /** @type {Error} */ (error).message;
          return [];
        }
      });
      redraw();
      const wrong = entries.find((entry) => entry.error);
      if (wrong) return void document.getElementById(wrong.id)?.focus();
      if (free) return pairs[0][1] ?? {};
      return Object.fromEntries(pairs.filter(([, value]) => value !== undefined));
    },
  };
}
