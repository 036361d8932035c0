// Where a file goes, and the options for what it does not tell.

import { button, card, field, h, select } from "../kit/index.js";

/** @typedef {import("./job.js").Job} Job */

/** Each option's label, and a hint or what stands in an empty field. */
export const OPTIONS = /** @type {Record<string, [string, string]>} */ ({
  device: ["Device", "The signals go below this path. It may be new."],
  timezone: ["Time zone", "The file's, or else the plant's"],
  date_order: ["Order of dates", ""],
  start: ["Start", "For rows without a date: 2026-03-09 10:14"],
  sheet: ["Sheet", "Of a workbook"],
  encoding: ["Encoding", "Such as cp1250 or shift_jis"],
  separator: ["Separator", "A character, tab or space"],
  decimal: ["Decimal mark", ""],
  header: ["Header line", "The line with the columns' names"],
  time_columns: ["Time columns", "Add a name or a number"],
  name_columns: ["Name columns", "Add what names each row's signal"],
  ignore: ["Leave out", "Add a column or a signal"],
  text: ["Keep as text", "Add a column or a signal"],
  good: ["Good qualities", "Add a code; all others are then bad"],
  skip_bad_rows: ["Skip bad rows", "Those without a time, with too many cells, or cut off"],
});
export const LISTS = ["time_columns", "name_columns", "ignore", "text", "good"];
const AUTOMATIC = ["", "As the file shows"];
/** @type {Record<string, string[][]>} */
const MENUS = {
  date_order: [
    AUTOMATIC,
    ["day_first", "Day first"],
    ["month_first", "Month first"],
    ["year_first", "Year first"],
  ],
  decimal: [AUTOMATIC, [".", "Point"], [",", "Comma"]],
};
/** The list from which an option's field makes suggestions. @type {Record<string, string>} */
export const SUGGESTED = { device: "import-devices", timezone: "import-zones" };
const MORE = Object.keys(OPTIONS).slice(2);

/**
 * A message of the API, with the options called as they are here, and `Line 4` for `FILE:4`.
 * @param {string} message @param {string} [file]
 */
export function worded(message, file) {
  const line = file && message.startsWith(file) && /^:(\d+: .*)/s.exec(message.slice(file.length));
  return (line ? `Line ${line[1]}` : message).replace(/the option "(\w+)"/g, (whole, name) =>
    Object.hasOwn(OPTIONS, name) ? `the option “${OPTIONS[name][0]}”` : whole,
  );
}

/** Sets an option, or adds to a list. @param {Job} job @param {string} name @param {any} value */
export function give(job, name, value) {
  const list = LISTS.includes(name) && new Set([...(job.options[name] ?? []), ...value]);
  job.change({ [name]: list ? [...list] : value });
}

/** @param {string} id @param {string[]} values */
export function suggestions(id, values) {
  return h(
    "datalist",
    { id },
    values.map((value) => h("option", { value })),
  );
}

/** @type {any} */
let zoneList;

/** The card with every option. Each change makes a new preview. @param {Job} job */
export function optionsCard(job) {
  const set = MORE.filter((name) => [job.options[name]].flat().some(Boolean)).length;
  zoneList ??= suggestions(SUGGESTED.timezone, ["UTC", ...Intl.supportedValuesOf("timeZone")]);
  return card(
    { title: "Options", class: "options" },
    h(
      "fieldset.stack",
      { disabled: job.doing === "store", "aria-label": "Options" },
      field(OPTIONS.device[0], input(job, "device", { placeholder: "line1/oven" }), {
        hint: OPTIONS.device[1],
      }),
      control(job, "timezone"),
      h(
        "details",
        h("summary", "More options ", set > 0 && h("span.count", `${set} set`)),
        h(
          "div.stack",
          MORE.map((name) => control(job, name)),
        ),
      ),
    ),
    zoneList,
  );
}

/** @param {Job} job @param {string} name */
function control(job, name) {
  const [label, hint] = OPTIONS[name];
  const value = job.options[name];
  if (name === "skip_bad_rows") {
    const onchange = (/** @type {any} */ event) => job.change({ [name]: event.target.checked });
    const box = h("input", { type: "checkbox", checked: value, onchange });
    return h("div.field", h("label.check", box, h("span.label", label)), h("p.hint", hint));
  }
  if (name in MENUS) {
    const onchange = (/** @type {string} */ chosen) => job.change({ [name]: chosen || undefined });
    return field(label, select({ options: MENUS[name], value: value ?? "", onchange }));
  }
  if (LISTS.includes(name)) return list(job, name);
  return field(label, input(job, name, name === "header" ? { type: "number", min: 1 } : {}));
}

/** @param {Job} job @param {string} name @param {Record<string, any>} more */
function input(job, name, more) {
  return h("input", {
    value: job.options[name],
    placeholder: OPTIONS[name][1],
    list: SUGGESTED[name],
    autocomplete: "off",
    autocapitalize: "off",
    spellcheck: "false",
    onchange: (/** @type {any} */ { target }) =>
      job.change({
        [name]: (name === "separator" ? target.value : target.value.trim()) || undefined,
      }),
    ...more,
  });
}

/** One item at a time, since a name may hold any sign that could part them.
 * @param {Job} job @param {string} name */
function list(job, name) {
  const [label] = OPTIONS[name];
  const items = /** @type {string[]} */ (job.options[name] ?? []);
  const onchange = (/** @type {any} */ { target }) => {
    if (target.value.trim()) give(job, name, [target.value.trim()]);
    target.value = "";
  };
  const chip = (/** @type {string} */ item) =>
    button(item, {
      key: item,
      small: true,
      icon: "x",
      "aria-label": `Remove ${item} from ${label}`,
      onclick: (event) => {
        event.currentTarget.closest(".list").querySelector("input").focus();
        job.change({ [name]: items.filter((each) => each !== item) });
      },
    });
  return h(
    "div.list",
    field(label, input(job, name, { value: "", onchange })),
    items.length > 0 && h("div.row", items.map(chip)),
  );
}
