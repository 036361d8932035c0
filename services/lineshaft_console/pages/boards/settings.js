// The fields that set up a tile. Each changes it at once, so that its preview follows.

import {
  button,
  field,
  formatDuration,
  h,
  isPattern,
  latest,
  newKey,
  picker,
  select,
  toast,
} from "../kit/index.js";
import { caption, statesOf } from "./drafts.js";
import { MAX_HEIGHT, MAX_TEXT } from "./store.js";

/** @typedef {import("./store.js").Tile} Tile */
/** @typedef {Record<string, any>} Owner */

const [MAX_TRENDED, MAX_STATES, MAX_DECIMALS] = [8, 32, 9];
const [HOUR, DAY] = [3600, 86_400];
const SPANS = [60, 300, 900, HOUR, 4 * HOUR, 8 * HOUR, DAY, 7 * DAY, 30 * DAY];
const AGES = [10, 60, 600, HOUR, DAY];

/** @type {WeakMap<object, string>} */
const keys = new WeakMap();

/** @param {Owner} owner @param {string} name @param {Owner} [props] */
function textInput(owner, name, props) {
  const oninput = (/** @type {any} */ event) => {
    owner[name] = event.target.value;
  };
  return h("input", { value: owner[name], maxlength: MAX_TEXT, oninput, ...props });
}

/** @param {string} label @param {Owner} owner @param {string} name @param {Owner} [props] */
export function textField(label, owner, name, props) {
  return field(label, textInput(owner, name, props));
}

/** @param {string} label @param {Owner} owner @param {string} name @param {any[][]} choices */
function menu(label, owner, name, choices, value = owner[name]) {
  const options = choices.map(([each, text]) => [String(each), text]);
  const onchange = (/** @type {string} */ chosen) => {
    owner[name] = JSON.parse(chosen);
  };
  return field(label, select({ value: String(value), options, onchange }));
}

/** @param {string} label @param {Owner} owner @param {string} name @param {number} most */
export function wholeField(label, owner, name, most) {
  const choices = Array.from({ length: most }, (_, index) => [index + 1, String(index + 1)]);
  return menu(label, owner, name, choices, Math.min(owner[name], most));
}

/** The usual lengths, and one that came by the API. @param {number[]} usual @param {number} own */
function lengths(usual, own) {
  const all = [...new Set([...usual, own])].filter(Boolean).sort((a, b) => a - b);
  return all.map((seconds) => [seconds, formatDuration(seconds)]);
}

/** @param {string} label @param {Tile} tile @param {string} name */
function numberField(label, tile, name, required = false) {
  const input = h("input", {
    type: "number",
    step: "any",
    required,
    // Set once, since "-0." on the way to "-0.5" must stay as it is typed.
    ref(/** @type {HTMLInputElement} */ element) {
      element.value = String(tile[name] ?? "");
    },
    oninput(/** @type {any} */ { target }) {
      tile[name] = Number.isFinite(target.valueAsNumber) ? target.valueAsNumber : null;
    },
  });
  return field(label, input);
}

/** @param {Tile} tile */
function source(tile) {
  const { kind, paths } = tile;
  const ofDevice = kind === "device" || kind === "alarms";
  const label =
    { device: "Device", alarms: "Under the path", trend: "Add a signal" }[
      /** @type {string} */ (kind)
    ] ?? "Signal";
  const named = (path = "") => caption(path.split("/").at(-1) ?? "");
  /** @param {string} path @param {any} choice */
  function onpick(path, choice) {
    // The stream refuses a wrong path, and would take all other tiles with it.
    const levels = path.split("/");
    const broken = levels.some((level) => ["", ".", ".."].includes(level)) || /\p{Cc}/u.test(path);
    const vast = path.length > 512 || levels.length > 32 || levels.slice(0, -1).includes("#");
    if (path && (broken || vast || (kind !== "alarms" && isPattern(path))))
      return toast(new Error(`"${path}" is no path. Choose one of the list.`));
    if (kind === "trend") tile.paths = [...new Set([...paths, path])];
    else tile.paths = path ? [path] : [];
    if (kind === "trend" || kind === "alarms") return;
    if (!tile.title || tile.title === named(paths[0])) tile.title = named(path);
    if (kind === "state" && choice && !tile.states.length) tile.states = statesOf(choice);
  }
  const numeric = (/** @type {any} */ { type }) => type !== "text" && type !== "boolean";
  const box = picker({
    label,
    onpick,
    kinds: [ofDevice ? "device" : "signal"],
    ...(kind === "gauge" && { filter: numeric }),
    ...(kind !== "trend" && { value: paths[0] ?? "" }),
  });
  if (kind !== "trend")
    return field(label, box, { hint: kind === "alarms" && "A device, a line, or # for all." });
  const listed = (/** @type {string} */ path) =>
    h(
      "div.row",
      { key: path },
      h("span.path.grow", path),
      button(`Remove ${path}`, {
        icon: "x",
        iconOnly: true,
        small: true,
        kind: "quiet",
        onclick() {
          tile.paths = paths.filter((/** @type {string} */ each) => each !== path);
        },
      }),
    );
  return [paths.length < MAX_TRENDED && field(label, box), h("div", paths.map(listed))];
}

/** @param {Tile} tile */
function stateLabels(tile) {
  const { states } = tile;
  /** @param {Owner} state @param {number} index */
  const row = (state, index) => [
    h(
      "div.board-state",
      { key: keys.get(state) ?? keys.set(state, newKey()).get(state) },
      textInput(state, "value", { "aria-label": `Value ${index + 1}` }),
      textInput(state, "label", {
        "aria-label": `Label of ${state.value}`,
        placeholder: state.value,
      }),
      h("input", {
        type: "checkbox",
        "aria-label": `${state.value} is abnormal`,
        checked: state.abnormal,
        onchange(/** @type {any} */ event) {
          state.abnormal = event.target.checked;
        },
      }),
      button(`Remove ${state.value}`, {
        icon: "x",
        iconOnly: true,
        small: true,
        kind: "quiet",
        onclick: () => states.splice(index, 1),
      }),
    ),
  ];
  function add() {
    const present = String(latest(tile.paths[0])?.value ?? "").slice(0, MAX_TEXT);
    const known = states.some((/** @type {Owner} */ each) => each.value === present);
    states.push({ value: known ? "" : present, label: "", abnormal: false });
  }
  const heads = ["Value", "Label", "Abnormal"].map((text) => h("span.label", text));
  return [
    states.length > 0 && h("div.board-state", { "aria-hidden": true }, heads),
    states.map(row),
    states.length < MAX_STATES &&
      h("div", button("Label a value", { icon: "plus", small: true, onclick: add })),
  ];
}

/** @param {Tile} tile @param {number} columns */
export function settings(tile, columns) {
  const { kind } = tile;
  const pair = (/** @type {any[]} */ ...fields) => h("div.board-pair", fields);
  const numeric = kind === "number" || kind === "gauge";
  const decimals = Array.from({ length: MAX_DECIMALS + 1 }, (_, each) => [each, String(each)]);
  return h(
    "div.stack",
    source(tile),
    textField("Title", tile, "title"),
    pair(
      wholeField("Width", tile, "width", columns),
      wholeField("Height", tile, "height", MAX_HEIGHT),
    ),
    kind === "gauge" &&
      pair(
        numberField("Scale from", tile, "minimum", true),
        numberField("Scale to", tile, "maximum", true),
      ),
    numeric && [
      pair(
        numberField("Normal from", tile, "normal_low"),
        numberField("Normal to", tile, "normal_high"),
      ),
      pair(
        textField("Unit", tile, "unit", { placeholder: "The signal’s" }),
        menu("Decimals", tile, "decimals", [[null, "Automatic"], ...decimals]),
      ),
    ],
    kind === "trend" && menu("Reaches back", tile, "span", lengths(SPANS, tile.span)),
    kind === "state" && stateLabels(tile),
    (numeric || kind === "state") &&
      menu("Mark a value as old after", tile, "max_age", [
        [0, "Never"],
        ...lengths(AGES, tile.max_age),
      ]),
  );
}
