// Checking a text as it changes, and saving it.

import { api, badge, count, failure, h, redraw } from "../kit/index.js";
import { keep } from "./orders.js";

/** @import { Mark } from "./source.js" */

const TYPING_MS = 350;

/**
 * Give it each text by `see`. It has one check under way at a time, and then one of the newest text.
 * @param {AbortSignal} signal
 */
export function checker(signal) {
  let [wanted, timer] = [/** @type {string | undefined} */ (undefined), 0];
  /** @type {Promise<void> | undefined} */
  let running;
  const state = {
    /** The text of which the rest speaks. @type {string | undefined} */
    text: undefined,
    /** @type {Mark[]} */
    marks: [],
    /** @type {string[]} */
    names: [],
    /** Of the last text that could be read. @type {any} */
    diagram: undefined,
    /** @type {Error | undefined} */
    error: undefined,
    get current() {
      return state.text === wanted;
    },
    get problems() {
      return state.marks.filter((mark) => !mark.warning).length;
    },
    /** @param {string} text */
    see(text) {
      if (text === wanted) return;
      clearTimeout(timer);
      timer = setTimeout(state.finish, wanted === undefined ? 0 : TYPING_MS);
      wanted = text;
    },
    /** Ends when the newest text has been checked, or could not be. */
    async finish() {
      running ??= catchUp().finally(() => (running = undefined));
      await running;
    },
  };

  async function catchUp() {
    state.error = undefined;
    try {
      while (!state.current) {
        const text = wanted;
        const found = await api.post("/v1/processes/check", { text }, { signal });
        const marks = [...found.problems, ...found.warnings.map((w) => ({ ...w, warning: true }))];
        Object.assign(state, { text, marks, names: found.names });
        if (found.names.length) state.diagram = found.diagram;
        redraw();
      }
    } catch (error) {
      state.error = error;
      redraw();
    }
  }

  return state;
}

/** @param {ReturnType<typeof checker>} checks */
export function verdict({ current, error, marks, problems }) {
  const word = () => {
    if (!current) return error ? badge("not checked", "warning") : badge("checking", "waiting");
    if (problems) return badge(count(problems, "problem"), "bad");
    return marks.length
      ? badge(count(marks.length, "warning"), "warning")
      : badge("no problems", "done");
  };
  return h("span.verdict", { role: "status" }, word());
}

/** @param {ReturnType<typeof checker>} checks @param {(mark: Mark) => void} [onpick] */
export function findings({ marks, error, finish }, onpick) {
  const item = (/** @type {Mark} */ mark) => {
    const place = `Line ${mark.line}, column ${mark.column}`;
    const where = onpick
      ? h("button.place", { type: "button", onclick: () => onpick(mark) }, place)
      : place;
    return h(
      "li",
      mark.warning ? badge("warning") : badge("problem", "bad"),
      h("div.path", mark.line > 0 && [where, ": "], mark.message),
    );
  };
  return [
    error && failure(error, finish),
    marks.length > 0 &&
      h("ul.findings", { "aria-label": "Problems and warnings" }, marks.map(item)),
  ];
}

/**
 * Saves the newest text that the checker has seen, unless it has problems or the person leaves it.
 * @param {ReturnType<typeof checker>} checks
 * @param {Record<string, any>} [base] The version from which it was edited.
 * @param {() => void} [onconflict]
 * @returns {Promise<Record<string, any>[] | undefined>} What was stored.
 */
export async function save(checks, base, onconflict) {
  await checks.finish();
  if (checks.error) throw checks.error;
  if (checks.problems)
    throw new Error(`Nothing was saved: the text has ${count(checks.problems, "problem")}.`);
  const { names, text, marks } = checks;
  const edited_from = Object.fromEntries(
    names.map((name) => [name, name === base?.name ? base.version : 0]),
  );
  const renamed = base && !names.includes(base.name);
  const effect = renamed
    ? `The name has changed, so this is a new process, and ${base.name} stays as it is. Its triggers fire from now on.`
    : base
      ? "New runs follow the new version. Open runs keep theirs."
      : "It is in force at once: its triggers fire from now on, and it can be called.";
  async function store(message) {
    try {
      return await api.post("/v1/processes", {
        files: [{ name: "the text", text }],
        message,
        edited_from,
      });
    } catch (error) {
      if (error.status === 409) onconflict?.();
      throw error;
    }
  }
  const warnings = marks.map((mark) => mark.message);
  return (
    await keep({
      title: `Save ${names.join(", ")}?`,
      action: "Save",
      text: effect,
      warnings,
      store,
    })
  )?.processes;
}
