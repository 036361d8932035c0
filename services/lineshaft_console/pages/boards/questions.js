// Asking for a board's title.

import { dialog, field, h } from "../kit/index.js";
import { MAX_TEXT } from "./store.js";

/**
 * Gives the board that `act` has saved, or undefined if the person has left the dialog.
 * @param {string} title @param {string} action @param {string} initial
 * @param {(title: string, key: string) => Promise<import("./store.js").Board>} act
 */
export function askTitle(title, action, initial, act) {
  let value = initial;
  const props = {
    required: true,
    maxlength: MAX_TEXT,
    ref: (/** @type {HTMLInputElement} */ input) => input.select(),
    oninput(/** @type {any} */ event) {
      value = event.target.value;
    },
  };
  const body = () => field("Title", h("input", { ...props, value }));
  return dialog({ title, action, body, onsubmit: (key) => act(value, key) });
}
