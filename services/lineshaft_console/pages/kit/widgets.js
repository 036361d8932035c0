// The parts that pages are made of.

import { aborted } from "./api.js";
import { icon } from "./icons.js";
import { stringify } from "./json.js";
import { formatAge, formatTime, iso } from "./time.js";
import { toast } from "./toasts.js";
import { h } from "./view.js";

/** @typedef {import("./view.js").Props} Props */

/** Each tone's shape, so that colour never stands alone. @type {Record<string, string>} */
const TONES = {
  normal: "dot",
  done: "check",
  active: "play",
  waiting: "clock",
  paused: "pause",
  off: "minus",
  warning: "warning",
  bad: "x",
  critical: "critical",
  high: "high",
  medium: "medium",
  low: "low",
};
const STATES = {
  done: "succeeded completed approved acknowledged",
  active: "running sent claimed",
  waiting: "queued ready waiting offered assigned",
  off: "retired cancelled aborted rejected disabled shelved suppressed",
  warning: "unknown suspended overdue uncertain expired stale",
  bad: "offline failed dead",
};
const TONE_OF = new Map(
  Object.entries(STATES).flatMap(([tone, words]) => words.split(" ").map((word) => [word, tone])),
);

/**
 * The page's heading, with its controls on the right.
 * @param {any} title
 * @param {{about?: any, actions?: any, back?: {href: string, label: string}}} [options]
 */
export function header(title, { about, actions, back } = {}) {
  return h(
    "header.page-header",
    h(
      "div.titles",
      back && h("a.back", { href: back.href }, icon("left"), back.label),
      h("h1", title),
      about && h("div.about", about),
    ),
    actions && h("div.actions", actions),
  );
}

/**
 * A button, or with `href` a link that looks like one. While the promise of `onclick` is open,
 * further clicks do nothing; if it fails, a toast says why.
 * @param {string} label
 * @param {{kind?: "primary" | "danger" | "quiet", icon?: string, iconOnly?: boolean,
 *   small?: boolean, onclick?: (event: any) => any} & Props} [options]
 */
export function button(label, { kind, icon: name, iconOnly, small, onclick, ...props } = {}) {
  /** @param {any} event */
  async function click(event) {
    const element = event.currentTarget;
    if (element.hasAttribute("aria-busy")) return event.preventDefault();
    try {
      const result = onclick?.(event);
      if (!(result instanceof Promise)) return;
      element.setAttribute("aria-busy", "true");
      await result;
    } catch (error) {
      if (!aborted(error)) toast(/** @type {Error} */ (error));
    } finally {
      element.removeAttribute("aria-busy");
    }
  }
  return h(
    props.href ? "a.button" : "button.button",
    {
      type: props.href ? null : "button",
      ...(iconOnly && { "aria-label": label, title: label }),
      ...props,
      class: [kind, { small, square: iconOnly }, props.class],
      onclick: onclick && click,
    },
    name && icon(name),
    !iconOnly && label,
  );
}

/**
 * A state as shape, word and, if it is abnormal, colour. The API's states and priorities have
 * their tones already.
 * @param {string} word
 * @param {string} [tone] One of TONES.
 */
export function badge(word, tone) {
  tone ??= TONE_OF.get(word) ?? (Object.hasOwn(TONES, word) ? word : "normal");
  return h("span.badge", { class: tone }, icon(TONES[tone] ?? "dot"), word);
}

/**
 * A titled panel. With `flush` its content, such as a table, reaches the edges.
 * @param {{title?: any, actions?: any, flush?: boolean} & Props} options @param {...any} content
 */
export function card({ title, actions, flush, ...props }, ...content) {
  return h(
    "section.card",
    props,
    (title || actions) &&
      h("header", title && h("h2", title), actions && h("div.actions", actions)),
    h("div.card-body", { class: { flush } }, ...content),
  );
}

/**
 * @template T
 * @typedef {object} Column
 * @property {string} title
 * @property {(row: T) => any} cell
 * @property {any} [head] Stands in the head in place of the title.
 * @property {string} [class] `number`, `tight` (no wrapping), `main` (heads the card on a phone),
 *   `controls` (has no label), `wide-only` (not on a phone).
 */
/**
 * A table, whose rows become cards on a phone. `detail` may give content to show below a row.
 * @template T
 * @param {{label: string, columns: (Column<T> | false | null | undefined)[], rows: T[],
 *   key: (row: T) => any, row?: (row: T) => Props, detail?: (row: T) => any}} options
 */
export function table({ label, columns, rows, key, row, detail }) {
  const shown = /** @type {Column<T>[]} */ (columns.filter(Boolean));
  const head = (/** @type {Column<T>} */ column) =>
    column.head ?? (column.class?.includes("controls") ? hidden(column.title) : column.title);
  return h(
    "table.table",
    { "aria-label": label },
    h(
      "thead",
      h(
        "tr",
        shown.map((each) => h("th", { scope: "col", class: each.class }, head(each))),
      ),
    ),
    h(
      "tbody",
      rows.map((each) => {
        const more = detail?.(each);
        const cells = shown.map((column) =>
          h("td", { class: column.class, "data-label": column.title }, column.cell(each)),
        );
        return [
          h("tr", { key: key(each), ...row?.(each) }, cells),
          more &&
            h(
              "tr.detail",
              { key: `${key(each)} detail` },
              h("td", { colspan: shown.length }, more),
            ),
        ];
      }),
    ),
  );
}

/**
 * A row of tabs. Those with `href` are links; others call `onselect`.
 * @param {{label: string, current: string, onselect?: (id: string) => void,
 *   items: {id: string, label: string, count?: number, href?: string}[]}} options
 */
export function tabs({ label, items, current, onselect }) {
  /** @param {typeof items[0]} item */
  const content = (item) => [
    item.label,
    item.count !== undefined && [" ", h("span.count", item.count)],
  ];
  if (!onselect) {
    const links = items.map((item) =>
      h(
        "a",
        { href: item.href, "aria-current": item.id === current ? "page" : null },
        content(item),
      ),
    );
    return h("nav.tabs", { "aria-label": label }, links);
  }
  /** @param {any} event */
  const onkeydown = (event) => {
    const at = items.findIndex((item) => item.id === current);
    /** @type {Record<string, number>} */
    const moves = { ArrowRight: at + 1, ArrowLeft: at - 1, Home: 0, End: -1 };
    if (!(event.key in moves)) return;
    const next = (moves[event.key] + items.length) % items.length;
    event.preventDefault();
    event.currentTarget.children[next].focus();
    onselect(items[next].id);
  };
  const tab = (/** @type {typeof items[0]} */ item) => ({
    type: "button",
    role: "tab",
    "aria-selected": item.id === current,
    tabindex: item.id === current ? 0 : -1,
    onclick: () => onselect(item.id),
  });
  return h(
    "div.tabs",
    { role: "tablist", "aria-label": label, onkeydown },
    items.map((item) => h("button", tab(item), content(item))),
  );
}

/**
 * A control with its label, and a hint or an error below.
 * @param {any} label @param {any} control @param {{hint?: any, error?: any} & Props} [options]
 */
export function field(label, control, { hint, error, ...props } = {}) {
  return h(
    "div.field",
    props,
    h("label", h("span.label", label), control),
    error
      ? h("p.field-error", { role: "alert" }, icon("warning"), error)
      : hint && h("p.hint", hint),
  );
}

/**
 * A menu of `[value, label]` pairs, or of plain texts.
 * @param {{options: (string | string[])[], value: any, onchange: (value: string) => any} & Props} _
 */
export function select({ options, onchange, ...props }) {
  const pairs = options.map((each) => (Array.isArray(each) ? each : [each, each]));
  return h(
    "select",
    { ...props, onchange: (/** @type {any} */ event) => onchange(event.target.value) },
    pairs.map(([value, label]) => h("option", { key: value, value }, label)),
  );
}

/**
 * Stands where there is nothing, and says what to do next.
 * @param {string} title @param {any} [text] @param {{icon?: string, action?: any}} [options]
 */
export function empty(title, text, { icon: name = "info", action } = {}) {
  return h(
    "div.empty",
    icon(name),
    h("p.title", title),
    text && h("p", text),
    action && h("div.actions", action),
  );
}

/** @param {"info" | "warning" | "bad"} tone @param {...any} content */
export function notice(tone, ...content) {
  return h(
    "div.notice",
    { class: tone, role: tone === "bad" ? "alert" : "status" },
    icon(tone === "info" ? "info" : "warning"),
    h("div", ...content),
  );
}

export function loading(text = "Loading…") {
  return h("div.loading", { role: "status" }, h("span.spinner"), text);
}

/** @param {Error} error @param {() => any} [retry] */
export function failure(error, retry) {
  return notice(
    "bad",
    h("span", error.message),
    retry && button("Try again", { small: true, onclick: retry }),
  );
}

/**
 * The view of a resource's data, or that it is loading or has failed.
 * @template T
 * @param {import("./loading.js").Resource<T>} resource @param {(data: T) => any} view
 */
export function loaded({ data, error, reload }, view) {
  if (data === undefined) return [error ? failure(error, reload) : loading()];
  // Without an answer at all, the frame's banner says so already.
  const told = /** @type {any} */ (error)?.status === 0;
  const warning = error && !told && notice("warning", `This may be out of date. ${error.message}`);
  return [warning, view(data)];
}

/** A time with its zone. @type {(...given: Parameters<typeof formatTime>) => any} */
export const time = (at, options = { date: "auto" }) =>
  at ? h("time", { datetime: iso(at), title: formatAge(at) }, formatTime(at, options)) : null;

/** How long ago. @param {string | number | null} at */
export function age(at) {
  return at ? h("time", { datetime: iso(at), title: formatTime(at) }, formatAge(at)) : null;
}

/** Names and values. A pair without a value is left out. @param {[string, any][]} pairs */
export function facts(pairs) {
  const known = pairs.filter(([, value]) => ![null, undefined, false, ""].includes(value));
  return h(
    "dl.facts",
    known.map(([name, value]) => h("div", { key: name }, h("dt", name), h("dd", value))),
  );
}

/** Text as it is, or any other value as JSON. @param {any} value */
export function code(value) {
  return h("pre.code", typeof value === "string" ? value : stringify(value, 2));
}

/** Text for screen readers alone. @param {string} text */
export function hidden(text) {
  return h("span.visually-hidden", text);
}

/** Such as `1 alarm` or `1,200 alarms`. @param {number} number @param {string} noun */
export function count(number, noun, plural = `${noun}s`) {
  return `${number.toLocaleString("en")} ${number === 1 ? noun : plural}`;
}

/** Puts text on the clipboard, and says so. @param {string} text */
export async function copy(text) {
  // Plain HTTP has no `navigator.clipboard`.
  const write = (/** @type {ClipboardEvent} */ event) => {
    event.clipboardData?.setData("text/plain", text);
    event.preventDefault();
  };
  document.addEventListener("copy", write);
  const done = document.execCommand("copy");
  document.removeEventListener("copy", write);
  if (!done && !navigator.clipboard) throw new Error("This browser does not let a page copy.");
  if (!done) await navigator.clipboard.writeText(text);
  toast("Copied.");
}
