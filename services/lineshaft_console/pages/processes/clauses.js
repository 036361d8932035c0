// The kinds of "when" and "then" in the rule builder: what each asks, and what the answers come to.

import { choice, duration, path, property, schemaOf, text, tick, valued } from "./questions.js";

/**
 * @import { Question } from "./questions.js"
 * @typedef {{types: () => string[], processes: () => string[]}} Known
 * @typedef {{questions: () => Question[], read: () => any}} Clause
 * @typedef {Record<string, {label: string, make: (known: Known) => Clause}>} Kinds
 */

const EQUALITY = [
  ["==", "is"],
  ["!=", "is not"],
];
const ORDER = [
  [">", "is above"],
  [">=", "is at least"],
  ["<", "is below"],
  ["<=", "is at most"],
  ...EQUALITY,
];
const DAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];
const PACES = [
  ["* * *", "Every day"],
  ["* * MON-FRI", "Monday to Friday"],
  ...DAYS.map((day) => [`* * ${day.slice(0, 3).toUpperCase()}`, `Every ${day}`]),
  ["1 * *", "On the first of the month"],
  ["L * *", "On the last of the month"],
  ["0 * * * *", "Every hour"],
  ...[30, 15, 5].map((n) => [`*/${n} * * * *`, `Every ${n} minutes`]),
  ["* * * * *", "Every minute"],
  ["cron", "As a cron text says"],
];

/**
 * The value that something is compared with. Only a number can be above or below another.
 * @param {Question} compare @param {Record<string, any>} schema
 * @returns {() => Question}
 */
function bound(compare, schema) {
  const numeric = schema.type === "number" || schema.type === "integer";
  const number = valued({ title: schema.title, unit: schema.unit, type: "number" });
  const other = valued(schema);
  return () => (numeric || /[<>]/.test(compare.value) ? number : other);
}

/** @type {Kinds} */
export const WHEN = {
  signal: {
    label: "A signal",
    make() {
      let ordered = true;
      const compare = choice("Condition", () => (ordered ? ORDER : EQUALITY), ">");
      let value = bound(compare, { title: "Value" });
      const lasting = duration("For at least", "Such as 5s. Without it, one sample is enough.");
      const signal = path("Signal", {
        onpick(found) {
          const schema = /** @type {any} */ (schemaOf(found, "Value"));
          ordered = !schema.enum && !["boolean", "string"].includes(schema.type);
          if (!ordered && compare.value !== "!=") compare.value = "==";
          value = bound(compare, schema);
        },
      });
      return {
        questions: () => [signal, compare, value(), lasting],
        read: () => ({
          path: signal.value,
          compare: compare.value,
          value: value().value,
          lasting: lasting.value.toLowerCase(),
        }),
      };
    },
  },
  event: {
    label: "An event",
    make(known) {
      const type = text("Type of event", {
        suggestions: known.types,
        hint: "* stands for any text.",
      });
      const source = path("From", { kinds: ["device"], optional: true });
      const key = text("Only if its field", {
        optional: true,
        hint: "A field of the event's data.",
      });
      const compare = choice("Condition", () => ORDER, "==");
      const value = bound(compare, {
        title: "Value",
        description: 'Put quotes around a number that is text: "42".',
      });
      return {
        questions: () => [type, source, key, ...(key.value ? [compare, value()] : [])],
        read: () => ({
          type: type.value,
          source: source.value,
          field: key.value,
          compare: compare.value,
          value: value().value,
        }),
      };
    },
  },
  schedule: {
    label: "A schedule",
    make() {
      const pace = choice("Repeat", () => PACES, "* * *");
      const at = text("At", { type: "time", value: "06:00", hint: "In the plant's time zone." });
      const cron = text("Cron text", {
        placeholder: "0 6,14,22 * * MON-FRI",
        hint: "Minute, hour, day, month and weekday.",
      });
      const late = tick("Make up for a time that passed while the server was down", false);
      const daily = () => pace.value.split(" ").length === 3;
      function read() {
        const [hour, minute] = at.value.split(":").map(Number);
        const own = pace.value === "cron" ? cron.value : pace.value;
        return { cron: daily() && at.value ? `${minute} ${hour} ${own}` : own, late: late.value };
      }
      return {
        questions: () => [pace, ...(daily() ? [at] : pace.value === "cron" ? [cron] : []), late],
        read,
      };
    },
  },
};

/** @type {Kinds} */
export const THEN = {
  call: {
    label: "Call an operation",
    make() {
      /** @type {any[][]} Pairs of an argument's name and its question. */
      let given = [];
      const operation = path("Operation", {
        kinds: ["operation"],
        onpick(found) {
          const schema = found?.input_schema ?? { additionalProperties: true };
          const names = schema.properties
            ? Object.keys(schema.properties)
            : schema.additionalProperties
              ? [undefined]
              : [];
          given = names.map((name) => [name, property(schema, name)]);
        },
      });
      const pairs = () =>
        given.flatMap(([name, { value }]) =>
          name === undefined ? Object.entries(value ?? {}) : [[name, value]],
        );
      return {
        questions: () => [operation, ...given.map(([, each]) => each)],
        read: () => ({
          path: operation.value,
          arguments: Object.fromEntries(pairs().filter(([, value]) => value !== undefined)),
        }),
      };
    },
  },
  write: {
    label: "Write a signal",
    make() {
      let value = valued({ title: "New value" });
      const onpick = (found) => (value = valued(schemaOf(found, "New value")));
      const signal = path("Writable signal", { filter: (each) => each.writable, onpick });
      return {
        questions: () => [signal, value],
        read: () => ({ path: signal.value, value: value.value }),
      };
    },
  },
  emit: {
    label: "Emit an event",
    make(known) {
      const type = text("Type of the new event", {
        suggestions: known.types,
        placeholder: "oven.too_hot",
        hint: "Its data tells the cause.",
      });
      return { questions: () => [type], read: () => ({ type: type.value }) };
    },
  },
  notify: {
    label: "Notify by e-mail",
    make() {
      const message = text("Text");
      const to = text("To", { hint: "People, roles or addresses, with commas between them." });
      const cause = tick("Add the cause to the text", true);
      const names = () => to.value.split(/[,;]/).map((each) => each.trim());
      return {
        questions: () => [message, to, cause],
        read: () => ({ text: message.value, to: names().filter(Boolean), cause: cause.value }),
      };
    },
  },
  task: {
    label: "Give a person a task",
    make() {
      const [title, role] = [text("Task"), text("For the role", { value: "operator" })];
      const due = duration("Due in", "Such as 30m or 4h.");
      return {
        questions: () => [title, role, due],
        read: () => ({ title: title.value, role: role.value, due: due.value.toLowerCase() }),
      };
    },
  },
  abort: {
    label: "Abort a process",
    make(known) {
      const process = choice("Process", known.processes);
      const undo = tick("Undo its finished steps", false);
      return {
        questions: () => [process, undo],
        read: () => ({ process: process.value, undo: undo.value }),
      };
    },
  },
};
