// The fields of the rule builder. Each keeps its answer, and can say that it is missing or wrong.

import { field, h, newKey, parseDuration, picker, schemaForm, select } from "../kit/index.js";

/**
 * @typedef {object} Question
 * @property {any} value
 * @property {() => any} view
 * @property {() => boolean} complete Tells without showing anything.
 * @property {() => boolean} insist If it is not complete, says why and takes the focus.
 */

const TYPES = { float: "number", integer: "integer", boolean: "boolean", text: "string" };

/**
 * @param {string} label
 * @param {{hint?: string, value?: any, fault?: (value: any) => string | false}} options
 * @param {(own: Question) => any} control
 * @returns {Question}
 */
function question(label, { hint, value = "", fault = () => false }, control) {
  const id = newKey();
  let asked = false;
  const own = {
    value,
    view: () => field(label, control(own), { id, key: id, hint, error: asked && fault(own.value) }),
    complete: () => !fault(own.value),
    insist() {
      asked = true;
      if (own.complete()) return true;
      /** @type {HTMLElement | null | undefined} */ (
        document.getElementById(id)?.querySelector("input, select")
      )?.focus();
      return false;
    },
  };
  return own;
}

const required = (/** @type {string} */ value) => !value && "Fill this in.";

/**
 * A line of text, which is required unless it has a `fault` of its own or is `optional`.
 * @param {string} label
 * @param {{hint?: string, value?: string, optional?: boolean, type?: string, placeholder?: string,
 *   suggestions?: () => string[], fault?: (value: string) => string | false}} [options]
 */
export function text(
  label,
  { optional, type = "text", placeholder, suggestions, ...options } = {},
) {
  const list = suggestions && newKey();
  const first = options.value;
  return question(label, { fault: optional ? undefined : required, ...options }, (own) => [
    h("input", {
      type,
      list,
      value: first,
      placeholder: placeholder ?? (optional ? "Optional" : null),
      autocomplete: "off",
      oninput: (event) => (own.value = event.target.value.trim()),
      // It comes back with its answer when its kind of trigger is chosen again.
      ref: (input) => void Object.assign(input, { value: own.value }),
    }),
    suggestions &&
      h(
        "datalist",
        { id: list },
        suggestions().map((value) => h("option", { key: value, value })),
      ),
  ]);
}

/** An optional length of time, such as 5s. @param {string} label @param {string} hint */
export function duration(label, hint) {
  const fault = (value) =>
    Boolean(value) && !parseDuration(value) && "Give a time such as 5s, 10m or 2h.";
  return text(label, { hint, optional: true, fault });
}

/** @param {string} label @param {() => (string | string[])[]} options @param {string} [value] */
export function choice(label, options, value = "") {
  const fault = (chosen) => !chosen && "Choose one.";
  return question(label, { value, fault }, (own) =>
    select({
      options: [...(own.value ? [] : [["", "Choose…"]]), ...options()],
      value: own.value,
      onchange: (chosen) => (own.value = chosen),
    }),
  );
}

/** @param {string} label @param {boolean} value @returns {Question} */
export function tick(label, value) {
  const own = {
    value,
    view: () =>
      h(
        "label.tick",
        h("input", {
          type: "checkbox",
          checked: own.value,
          onchange: (event) => (own.value = event.target.checked),
        }),
        label,
      ),
    complete: () => true,
    insist: () => true,
  };
  return own;
}

/**
 * A path from the catalogue.
 * @param {string} label
 * @param {{kinds?: any[], filter?: (choice: any) => boolean, optional?: boolean, onpick?: (choice: any) => void}} options
 */
export function path(label, { optional, onpick, ...options }) {
  const fault = (value) => !optional && !value && "Choose one.";
  return question(label, { fault }, (own) =>
    picker({
      ...options,
      label,
      value: own.value,
      placeholder: optional ? "Any" : undefined,
      onpick(picked, found) {
        if (picked === own.value) return;
        own.value = picked;
        onpick?.(found);
      },
    }),
  );
}

/** The schema of a signal's values. @param {any} signal @param {string} title */
export function schemaOf(signal, title) {
  const kind = signal?.choices?.length ? { enum: signal.choices } : { type: TYPES[signal?.type] };
  return { title, unit: signal?.unit, ...kind };
}

/**
 * One property of an object's schema, or with no name the whole object.
 * @param {Record<string, any>} schema @param {string} [name]
 * @returns {Question}
 */
export function property(schema, name) {
  // With a form to itself, it can be read as it is typed without the focus going to another field.
  const form = schemaForm(
    name === undefined ? schema : { ...schema, properties: { [name]: schema.properties[name] } },
  );
  let valid = name === undefined || !schema.required?.includes(name);
  function read() {
    const values = form.read();
    [valid, own.value] = [Boolean(values), name === undefined ? values : values?.[name]];
    return valid;
  }
  const key = newKey();
  const own = {
    /** @type {any} */
    value: undefined,
    view: () => h("div", { key, oninput: read }, form.view()),
    complete: () => valid,
    insist: () => valid || read(),
  };
  return own;
}

/** A required value of this schema. @param {Record<string, any>} schema */
export const valued = (schema) =>
  property({ properties: { value: schema }, required: ["value"] }, "value");
