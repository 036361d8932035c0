// Short notes on what has just happened.

import { icon } from "./icons.js";
import { h, mount, redraw } from "./view.js";

const MAX_TOASTS = 4;
const SHOWN_MS = { note: 5000, error: 15_000 };

/** @type {{key: number, text: string, bad: boolean}[]} */
let toasts = [];
let made = 0;

const root = document.body.appendChild(document.createElement("div"));
root.className = "toasts";
root.setAttribute("role", "status");
mount(root, () =>
  toasts.map(({ key, text, bad }) =>
    h(
      "div.toast",
      { key, class: { bad } },
      icon(bad ? "warning" : "check"),
      h("span", text),
      h("button", { type: "button", "aria-label": "Dismiss", onclick: () => drop(key) }, icon("x")),
    ),
  ),
);

/** @param {number} key */
function drop(key) {
  toasts = toasts.filter((each) => each.key !== key);
  redraw();
}

export function clearToasts() {
  toasts = [];
  redraw();
}

/** Tells of a success, or of an Error. @param {string | Error} message */
export function toast(message) {
  const bad = typeof message !== "string";
  const [key, text] = [made++, bad ? message.message : message];
  toasts = [...toasts.filter((each) => each.text !== text), { key, text, bad }].slice(-MAX_TOASTS);
  setTimeout(() => drop(key), bad ? SHOWN_MS.error : SHOWN_MS.note);
  // What is outside a modal dialog lies behind it, and is hidden from screen readers.
  const host = [...document.querySelectorAll("dialog[open]")].at(-1) ?? document.body;
  if (root.parentNode !== host) host.append(root);
  if (host !== document.body) host.addEventListener("close", () => document.body.append(root));
  redraw();
}
