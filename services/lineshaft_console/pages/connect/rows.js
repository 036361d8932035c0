// A draft's signals with their live values, a page at a time, and the dialog that corrects one.

import {
  button,
  card,
  count,
  dialog,
  empty,
  h,
  hidden,
  icon,
  notice,
  table,
} from "../kit/index.js";
import { entry, menu } from "./address.js";
import { ORDERS } from "./order.js";

/** @typedef {import("./draft.js").Row} Row */

/** Only these are read, so that a long list does not tax the device. */
const PAGE = 20;
const PLAIN_TYPES = "float integer boolean text";
/** @type {Record<string, string>} */
const TYPES = {
  modbus: "uint16 int16 uint32 int32 float32 float64 uint64 int64 uint8 int8 bool mod10k string",
  opcua: PLAIN_TYPES,
  mqtt: PLAIN_TYPES,
};
/** @type {Record<string, string>} */
const EXAMPLES = { modbus: "holding:0 or 40001", s7: "%DB1.DBD0", opcua: "ns=2;s=Force" };

export class Rows {
  /** @param {import("./draft.js").Draft} draft */
  constructor(draft) {
    this.draft = draft;
    this.filter = "";
    this.first = 0;
  }

  get matching() {
    const text = this.filter.toLowerCase();
    const fits = (/** @type {Row} */ { name, keys }) =>
      `${name} ${keys.at ?? ""} ${keys.description ?? ""}`.toLowerCase().includes(text);
    return text ? this.draft.rows.filter(fits) : this.draft.rows;
  }

  get shown() {
    const { matching } = this;
    if (this.first >= matching.length) this.first = 0;
    return matching.slice(this.first, this.first + PAGE);
  }

  /** @param {import("./preview.js").Preview} preview @param {boolean} waiting For an answer. */
  view(preview, waiting) {
    const { draft, shown } = this;
    const problem = (/** @type {Row} */ row) => row.used && preview.reading(row)?.problem;
    const failing = shown.filter(problem);
    const oninput = (/** @type {any} */ { target }) => {
      [this.filter, this.first] = [target.value, 0];
      preview.restart(300);
    };
    const actions = [
      (draft.rows.length > 10 || this.filter) &&
        h("input", {
          type: "search",
          "aria-label": "Find a signal",
          placeholder: "Find a signal",
          oninput,
        }),
      failing.length > 0 &&
        button(`Leave out ${count(failing.length, "bad row")}`, {
          onclick: () => draft.correct(failing, { used: false }),
        }),
      button("Add a signal", { icon: "plus", onclick: () => void this.edit() }),
    ];
    const next = draft.browses ? "Browse the server" : "Choose or paste a list";
    const lack = !draft.url ? "Give the address" : !draft.gateway && "Choose a gateway";
    const rows = table({
      label: "Signals",
      columns: this.columns(preview),
      rows: shown,
      key: (row) => row.id,
      row: (row) => ({ class: { unused: !row.used } }),
      detail: (row) => problem(row) && h("p.field-error", icon("warning"), problem(row)),
    });
    return card(
      { title: "3. Live values", flush: true, actions, class: "connect-rows" },
      draft.rows.length > 0
        ? [
            lack && notice("info", `${lack} to see live values.`),
            preview.problem && notice("bad", preview.problem),
            rows,
            this.pager(preview),
          ]
        : waiting
          ? empty(
              "The list needs an answer",
              "Choose one beside its question. You can change it once you see the values.",
              { icon: "help" },
            )
          : empty(
              "No signals yet",
              `${next}, or add signals by hand. Nothing is stored until you save.`,
              { icon: "connect" },
            ),
    );
  }

  /**
   * @param {import("./preview.js").Preview} preview
   * @returns {import("../kit/widgets.js").Column<Row>[]}
   */
  columns(preview) {
    const { draft, matching } = this;
    /** @param {string} label @param {boolean} checked @param {(on: boolean) => void} take */
    const box = (label, checked, take, more = {}) =>
      h("input", {
        type: "checkbox",
        "aria-label": label,
        checked,
        onchange: (/** @type {any} */ e) => take(e.target.checked),
        ...more,
      });
    const used = matching.filter((row) => row.used).length;
    const all = box("Use all", used > 0, (on) => draft.correct(matching, { used: on }), {
      indeterminate: used > 0 && used < matching.length,
    });
    return [
      {
        title: "Signal",
        class: "main",
        head: h("label.connect-name", all, "Signal"),
        cell: (row) =>
          h(
            "label.connect-name",
            box(`Use ${row.name}`, row.used, (on) => draft.correct([row], { used: on })),
            h("span", { title: row.keys.description }, row.name),
          ),
      },
      {
        title: "Value",
        class: "connect-value",
        cell: (row) => (row.used ? preview.view(row) : "left out"),
      },
      {
        title: "Address",
        class: draft.browses ? "" : "tight",
        cell: (row) => h("span.mono", place(row.keys)),
      },
      { title: "Type", class: "tight", cell: (row) => kind(row.keys) },
      {
        title: "Writable",
        class: "tight",
        cell: (row) =>
          /^(input|discrete):/.test(row.keys.at)
            ? hidden("never")
            : box(
                `${row.name} may be written`,
                row.keys.writable,
                (writable) => draft.correct([row], { keys: { writable } }),
                { disabled: !row.used },
              ),
      },
      {
        title: "Correct",
        class: "controls",
        cell: (row) =>
          button(`Correct ${row.name}`, {
            icon: "edit",
            iconOnly: true,
            small: true,
            kind: "quiet",
            onclick: () => void this.edit(row),
          }),
      },
    ];
  }

  /** @param {import("./preview.js").Preview} preview */
  pager(preview) {
    const { first, matching } = this;
    if (!matching.length) return h("p.connect-foot.muted", "No signal matches.");
    if (matching.length <= PAGE) return null;
    /** @param {string} label @param {string} name @param {number} to */
    const turn = (label, name, to) =>
      button(label, {
        icon: name,
        iconOnly: true,
        disabled: to < 0 || to >= matching.length,
        onclick: () => {
          this.first = to;
          preview.restart();
        },
      });
    return h(
      "div.connect-foot.row",
      h(
        "span.muted.grow",
        `${first + 1} to ${Math.min(first + PAGE, matching.length)} of ${matching.length}`,
      ),
      turn("Previous rows", "left", first - PAGE),
      turn("Next rows", "right", first + PAGE),
    );
  }

  /** @param {Row} [row] Without it, a new one. */
  edit(row) {
    const { draft } = this;
    const { family } = draft;
    let name = row?.name ?? "";
    /** @type {Record<string, any>} */
    const changes = {};
    const now = (/** @type {string} */ key) => changes[key] ?? row?.keys[key] ?? "";
    const setter = (/** @type {string} */ key) => (/** @type {string} */ text) => {
      changes[key] = ["scale", "divisor", "offset"].includes(key)
        ? text.replace(/^(-?0?),/, "$1.")
        : text;
      if (key === "type")
        Object.assign(changes, text !== "string" && { length: "" }, text !== "bool" && { bit: "" });
    };
    /** @param {string} label @param {string} key @param {Record<string, any>} [props] */
    const input = (label, key, props) => entry(label, now(key), setter(key), props);
    const orders = Object.entries(ORDERS).map(([order, label]) => [order, `${label} (${order})`]);
    const body = () =>
      h(
        "div.connect-fields",
        entry("Name", name, (text) => (name = text), { required: true, wide: true }),
        family === "mqtt"
          ? [input("Topic", "topic", { placeholder: "The device's" }), input("Field", "field")]
          : input("Address", "at", { required: true, placeholder: EXAMPLES[family] }),
        family === "s7"
          ? input("Type", "type", { placeholder: "Real" })
          : menu(
              "Type",
              now("type"),
              [["", "As usual"], ...TYPES[family].split(" ")],
              setter("type"),
            ),
        family === "modbus" && [
          now("type") === "bool" && input("Bit", "bit", { placeholder: "0 to 15" }),
          now("type") === "string" && input("Length in registers", "length", { required: true }),
          menu(
            "Word order",
            now("order"),
            [["", "The device's"], ...orders],
            setter("order"),
            true,
          ),
        ],
        input("Multiply by", "scale", { placeholder: "1" }),
        input("Divide by", "divisor", { placeholder: "1" }),
        input("Then add", "offset", { placeholder: "0" }),
        input("Unit", "unit"),
        input("Description", "description", { wide: true }),
      );
    const onsubmit = () => {
      if (draft.rows.some((other) => other.name === name && other.id !== row?.id))
        throw new Error(`There is a signal "${name}" already.`);
      if (row) return draft.correct([row], { name, keys: changes });
      draft.add(name, changes);
      const index = this.matching.findIndex((each) => each.name === name);
      this.first = Math.max(0, index - (index % PAGE));
    };
    return dialog({
      title: row ? `Correct ${row.name}` : "Add a signal",
      action: row ? "Apply" : "Add",
      body,
      onsubmit,
    });
  }
}

/** @param {Record<string, any>} keys */
function place({ at, bit, topic, field }) {
  if (at === undefined) return [topic, field].filter(Boolean).join(" ");
  return bit === undefined ? String(at) : `${at} bit ${bit}`;
}

/** @param {Record<string, any>} keys */
function kind({ type, order, scale, divisor, offset }) {
  return [type, order, scale && `× ${scale}`, divisor && `÷ ${divisor}`, offset && `+ ${offset}`]
    .filter(Boolean)
    .join(" ");
}
