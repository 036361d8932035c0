// A text box that suggests the plant's signals, operations or devices.

import { api, newKey } from "./api.js";
import { formatUnit } from "./values.js";
import { h, redraw } from "./view.js";

/** @typedef {{path: string, kind: string, unit?: string, type?: string, writable?: boolean,
 *   description?: string, device?: any, member?: any}} Choice */
/**
 * @typedef {object} Picker
 * @property {string} label For screen readers. Wrap it in `field` to show one.
 * @property {(path: string, choice?: Choice) => void} onpick Typed text comes without a choice.
 * @property {string} [value] What it shows. Without it, the box empties after each pick.
 * @property {("signal" | "operation" | "device")[]} [kinds] Signals unless given.
 * @property {(choice: Choice) => boolean} [filter]
 * @property {string} [placeholder]
 */

const MAX_SHOWN = 50;
const FRESH_MS = 30_000;

/** @type {{at: number, choices: Promise<Choice[]>} | undefined} */
let cached;

/** All devices and their members, and series that no device declares, such as imported ones. */
export function catalogue() {
  if (!cached || performance.now() - cached.at > FRESH_MS) {
    cached = { at: performance.now(), choices: gather() };
    cached.choices.catch(forgetCatalogue);
  }
  return cached.choices;
}

/** For a page that has just added signals. */
export function forgetCatalogue() {
  cached = undefined;
}

async function gather() {
  const [devices, stored] = await Promise.all([
    api.all("/v1/devices", "devices"),
    api.get("/v1/latest", { path: "#", allow_stale: true }).catch(() => ({ samples: [] })),
  ]);
  /** @type {Map<string, Choice>} */
  const choices = new Map();
  for (const { path } of stored.samples) choices.set(path, { path, kind: "signal" });
  for (const device of devices) {
    choices.set(device.path, { path: device.path, kind: "device", type: device.type, device });
    for (const kind of ["signal", "operation"]) {
      for (const member of device[`${kind}s`]) {
        const path = `${device.path}/${member.name}`;
        choices.set(path, { ...member, path, kind, device, member });
      }
    }
  }
  return [...choices.values()].sort((a, b) => (a.path < b.path ? -1 : 1));
}

/** @param {Picker} props */
export function picker(props) {
  return h(Combobox, props);
}

function Combobox() {
  const id = newKey();
  /** @type {Choice[] | undefined} */
  let all;
  /** @type {Choice[]} */
  let found = [];
  /** @type {string | undefined} */
  let typed;
  let [open, active, problem] = [false, -1, ""];
  /** @type {Picker} */
  let props;

  function search() {
    const { kinds = ["signal"], filter = () => true } = props;
    const words = (typed ?? "").toLowerCase().split(/\s+/);
    found = [];
    for (const choice of all ?? []) {
      if (!kinds.includes(/** @type {any} */ (choice.kind)) || !filter(choice)) continue;
      const text = `${choice.path} ${choice.description ?? ""}`.toLowerCase();
      if (words.every((word) => text.includes(word)) && found.push(choice) > MAX_SHOWN) break;
    }
    active = -1;
  }

  async function show() {
    if (open) return search();
    [open, problem] = [true, ""];
    search();
    try {
      all = await catalogue();
    } catch (error) {
      problem = /** @type {Error} */ (error).message;
    }
    search();
    redraw();
  }

  /** @param {Choice} [choice] */
  function pick(choice = all?.find((each) => each.path === typed?.trim())) {
    const path = choice?.path ?? typed?.trim();
    [open, typed] = [false, undefined];
    if (path || (path === "" && props.value)) props.onpick(path, choice);
  }

  /** @param {any} event */
  function onkeydown(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[/** @type {string} */ (event.key)];
    const length = Math.min(found.length, MAX_SHOWN);
    if (step && !open) show();
    else if (step)
      active = length ? (Math.max(active, step < 0 ? 0 : -1) + step + length) % length : -1;
    else if (event.key === "Enter" && open && (typed !== undefined || active >= 0)) {
      // A box that adds to a list takes the only match. One with a value keeps what was typed.
      pick(found[active] ?? (found.length === 1 && !("value" in props) ? found[0] : undefined));
      if (!("value" in props)) event.target.value = "";
    } else if (event.key === "Escape" && open) [open, typed] = [false, undefined];
    else return;
    event.preventDefault();
  }

  /** @param {Choice} choice @param {number} index */
  const option = (choice, index) =>
    h(
      "li",
      {
        key: choice.path,
        id: `${id}-${index}`,
        role: "option",
        "aria-selected": index === active,
        onclick: (/** @type {Event} */ event) => {
          event.preventDefault();
          pick(choice);
        },
      },
      h("span.path", choice.path),
      " ",
      h("span.muted", choice.kind === "signal" ? formatUnit(choice.unit) : choice.kind),
    );

  /** The list floats above a dialog or a card that would clip it. @param {HTMLElement} list */
  function place(list) {
    const box = /** @type {Element} */ (list.previousElementSibling).getBoundingClientRect();
    const below = innerHeight - box.bottom > 200 || box.top < innerHeight / 2;
    Object.assign(list.style, {
      left: `${box.left}px`,
      width: `${Math.min(Math.max(box.width, 320), innerWidth - box.left - 8)}px`,
      top: below ? `${box.bottom + 4}px` : "",
      bottom: below ? "" : `${innerHeight - box.top + 4}px`,
      maxHeight: `${Math.min(320, (below ? innerHeight - box.bottom : box.top) - 12)}px`,
    });
    if (list.dataset.active !== String(active))
      list.querySelector("[aria-selected=true]")?.scrollIntoView({ block: "nearest" });
    list.dataset.active = String(active);
  }

  return (/** @type {Picker} */ given) => {
    props = given;
    const more = found.length > MAX_SHOWN && "Type more to narrow the list.";
    const note = problem || (all ? (found.length ? more : "Nothing has this name.") : "Loading…");
    return h(
      "div.picker",
      h("input", {
        type: "text",
        role: "combobox",
        autocomplete: "off",
        autocapitalize: "off",
        spellcheck: "false",
        placeholder: props.placeholder ?? "Search by name",
        value: typed ?? props.value ?? "",
        "aria-label": props.label,
        "aria-autocomplete": "list",
        "aria-expanded": open,
        "aria-controls": open ? id : null,
        "aria-activedescendant": open && active >= 0 ? `${id}-${active}` : null,
        onclick: show,
        oninput: (/** @type {any} */ event) => {
          typed = event.target.value;
          show();
        },
        onblur: () => {
          if ("value" in props) pick();
          open = false;
        },
        onkeydown,
      }),
      open &&
        h(
          "div.choices",
          {
            drawn: place,
            tabindex: -1,
            onmousedown: (/** @type {Event} */ e) => e.preventDefault(),
          },
          h(
            "ul",
            { id, role: "listbox", "aria-label": "Matches" },
            found.slice(0, MAX_SHOWN).map(option),
          ),
          note && h("p.hint", { role: "status" }, note),
        ),
    );
  };
}
