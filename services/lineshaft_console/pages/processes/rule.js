// From the answers in the rule builder to the text of a process. What a person typed is data:
// it never becomes a key, an expression or a part of one.

import { quoted, toYaml } from "./yaml.js";

/**
 * @typedef {string | number | bigint | boolean} Plain
 *
 * @typedef {{kind: "signal", path: string, compare: string, value: Plain, lasting: string}
 *   | {kind: "event", type: string, source: string, field: string, compare: string, value: Plain}
 *   | {kind: "schedule", cron: string, late: boolean}} When
 *
 * @typedef {{kind: "call", path: string, arguments: Record<string, unknown>}
 *   | {kind: "write", path: string, value: unknown}
 *   | {kind: "emit", type: string}
 *   | {kind: "notify", text: string, to: string[], cause: boolean}
 *   | {kind: "task", title: string, role: string, due: string}
 *   | {kind: "abort", process: string, undo: boolean}} Action
 *
 * @typedef {{name: string, description: string, when: When, actions: Action[], ifRunning: string}} Rule
 */

/** The variables by which a run knows its cause. */
const CAUSE = { signal: ["path", "value"], event: ["source", "data"], schedule: ["time"] };

/** @type {(name: string) => string} */
const variable = (name) => `\${${name}}`;

/** @type {(value: any) => any} */
function inert(value) {
  if (typeof value === "string") return value.replaceAll("${", () => "$${");
  if (Array.isArray(value)) return value.map(inert);
  if (!value || typeof value !== "object") return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, inert(item)]));
}

/** What is not answered yet stands as a gap. @type {(value: any) => string} */
function literal(value) {
  if (value === undefined) return "...";
  return typeof value === "object" || typeof value === "string" ? quoted(value) : String(value);
}

/** @type {(when: When) => object} */
function trigger(when) {
  // A schedule that moves a machine must not do so hours late, when the server comes back.
  if (when.kind === "schedule") return { cron: when.cron, missed: when.late ? undefined : "skip" };
  const test = `${when.compare} ${literal(when.value)}`;
  if (when.kind === "signal") {
    return { signal: when.path, when: `value ${test}`, for: when.lasting || undefined };
  }
  const keys = when.field.split(".").map((key) => `[${quoted(key)}]`);
  return {
    event: when.type,
    source: when.source || undefined,
    when: when.field ? `data${keys.join("")} ${test}` : undefined,
  };
}

/** @type {(action: Action, when: When) => object} */
function step(action, when) {
  const names = CAUSE[when.kind];
  const cause = Object.fromEntries(names.map((name) => [name, variable(name)]));
  switch (action.kind) {
    case "call": {
      const any = Object.keys(action.arguments).length > 0;
      return { call: inert(action.path), with: any ? inert(action.arguments) : undefined };
    }
    case "write":
      return { write: inert(action.path), value: inert(action.value) };
    case "emit":
      return { emit: inert(action.type), with: cause };
    case "notify": {
      const why = action.cause ? ` (${names.map(variable).join(": ")})` : "";
      return { notify: inert(action.text) + why, to: inert(action.to) };
    }
    case "task": {
      const due = inert(action.due) || undefined;
      return { task: inert(action.title), role: inert(action.role), due, with: cause };
    }
    case "abort":
      return { abort: action.process, undo: action.undo || undefined };
  }
}

/**
 * @param {Rule} rule
 * @returns {string}
 */
export function ruleText({ name, description, when, actions, ifRunning }) {
  return toYaml({
    process: name,
    description: description || undefined,
    triggers: [{ ...trigger(when), if_running: ifRunning === "start" ? undefined : ifRunning }],
    steps: actions.map((action) => step(action, when)),
  });
}
