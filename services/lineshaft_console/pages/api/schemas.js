// JSON Schemas of the OpenAPI document, as lists of fields and as examples.

import { h, stringify } from "../kit/index.js";

/** @typedef {Record<string, any>} Schema */

// A schema may refer to itself.
const MAX_DEPTH = 8;

/** Follows references, and takes the first of several forms. @param {any} spec @param {any} given @returns {Schema} */
export function resolve(spec, given, depth = 0) {
  if (!given || typeof given !== "object" || depth > MAX_DEPTH) return {};
  const { $ref, allOf = [], anyOf = [], ...own } = given;
  const steps = String($ref).split("/").slice(1).map(unescaped);
  const target = $ref && steps.reduce((at, step) => at?.[step], spec);
  const bases = [target, ...allOf, anyOf[0]].map((each) => resolve(spec, each, depth + 1));
  const merged = [...bases, own].reduce((all, each) =>
    Object.assign(
      all,
      each,
      each.properties && { properties: { ...all.properties, ...each.properties } },
    ),
  );
  const types = anyOf.flatMap((each) => resolve(spec, each, depth + 1).type ?? []);
  return types.length ? { ...merged, type: [...new Set(types)] } : merged;
}

/** RFC 6901. @param {string} step */
function unescaped(step) {
  const decoded =
    new URLSearchParams(`=${step.replace(/[+&]/g, encodeURIComponent)}`).get("") ?? "";
  return decoded.replaceAll("~1", "/").replaceAll("~0", "~");
}

/** @param {any} spec @param {Schema} schema @returns {string} */
export function typeName(spec, schema, depth = 0) {
  const name = (/** @type {string} */ type) => {
    if (type === "array" && schema.items && depth < 2)
      return `list of ${typeName(spec, resolve(spec, schema.items), depth + 1)}`;
    return type === "string" && schema.format === "date-time" ? "time" : type;
  };
  return [schema.type ?? "any JSON"].flat().map(name).join(" or ");
}

/** Text in which `this` is code. @param {any} text */
export function prose(text) {
  return String(text ?? "")
    .split("`")
    .map((piece, index) => (index % 2 ? h("code", piece) : piece));
}

/** @param {Schema} schema */
export function constraints(schema) {
  const listed = (/** @type {any[]} */ values) =>
    values.map((each) => `\`${stringify(each)}\``).join(", ");
  const choices = schema.enum ?? schema.items?.enum;
  return [
    choices && `One of ${listed(choices.filter((each) => each !== null))}.`,
    "minimum" in schema && `At least ${schema.minimum}.`,
    "maximum" in schema && `At most ${schema.maximum}.`,
    "default" in schema && `Unless given, ${listed([schema.default])}.`,
    schema.examples && `Such as ${listed(schema.examples)}.`,
  ]
    .filter(Boolean)
    .join(" ");
}

/** Nested fields are drawn when they are opened. @type {import("../kit/view.js").Component} */
export function Fields() {
  const opened = new Set();
  const inner = (spec, schema) =>
    schema.items && !schema.properties ? resolve(spec, schema.items) : schema;
  return ({ spec, schema: given, sent }) => {
    const whole = resolve(spec, given);
    const { properties = {}, required = [] } = inner(spec, whole);
    const row = ([name, each]) => {
      const schema = resolve(spec, each);
      const nested = Object.keys(inner(spec, schema).properties ?? {}).length;
      const ontoggle = (event) => opened[event.target.open ? "add" : "delete"](name);
      return h(
        "li",
        { key: name },
        h(
          "div.row",
          h("code.name", name),
          h("span.muted", typeName(spec, schema)),
          sent && required.includes(name) && h("span.count", "required"),
        ),
        h("p", prose(`${schema.description ?? ""} ${constraints(schema)}`.trim())),
        nested > 0 &&
          h(
            "details",
            { ontoggle },
            h("summary", "Its fields"),
            opened.has(name) && h(Fields, { spec, schema: each, sent }),
          ),
      );
    };
    const rows = Object.entries(properties).map(row);
    const none = whole.type === "object" && whole.properties ? "No fields." : typeName(spec, whole);
    return rows.length ? h("ul.fields", rows) : h("p.muted", none);
  };
}

/** A value to start from. @param {any} spec @param {any} given @returns {any} */
export function example(spec, given, depth = 0) {
  const schema = resolve(spec, given);
  if ("default" in schema) return schema.default;
  if (schema.examples ?? schema.enum) return (schema.examples ?? schema.enum)[0];
  const [type] = [schema.type].flat();
  if (type === "array") return depth ? [] : [example(spec, schema.items, depth + 1)];
  if (type !== "object")
    return { string: "", boolean: false }[type] ?? (type ? (schema.minimum ?? 0) : null);
  // Fields that may be left out are, where a made-up value would mean something.
  const plain = (/** @type {Schema} */ each) =>
    !each.examples && !each.enum && each.type !== "integer";
  const fields = Object.entries(depth < 3 ? (schema.properties ?? {}) : {}).filter(
    ([name, each]) =>
      schema.required ? schema.required.includes(name) : plain(resolve(spec, each)),
  );
  return Object.fromEntries(fields.map(([name, each]) => [name, example(spec, each, depth + 1)]));
}
