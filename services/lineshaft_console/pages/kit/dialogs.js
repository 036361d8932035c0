// Modal dialogs. The browser keeps the focus inside, closes them on Escape and gives the focus back.

import { newKey } from "./api.js";
import { connection } from "./live.js";
import { h, mount, redraw } from "./view.js";
import { button, failure } from "./widgets.js";

/**
 * @typedef {object} Dialog
 * @property {string} title
 * @property {(close: (result?: any) => void) => any} body A view.
 * @property {string} [action] The label of the main button. Without it there is only Close.
 * @property {(key: string) => any} [onsubmit] Gets one idempotency key for all attempts. If it
 *   throws, the dialog shows why and stays; if it gives false, it just stays.
 * @property {boolean} [danger]
 * @property {boolean} [wide]
 */

/**
 * Gives what `onsubmit` gave (true for nothing), or undefined if the person has left the dialog.
 * @param {Dialog} options
 * @returns {Promise<any>}
 */
export function dialog({ title, body, action, onsubmit, danger, wide }) {
  const element = document.body.appendChild(document.createElement("dialog"));
  const key = newKey();
  let busy = false;
  /** @type {any} */
  let error;
  /** @type {any} */
  let result;
  // The person waits for the outcome, unless none can come.
  const held = () => busy && !connection.stale;
  const close = (/** @type {any} */ given = undefined) => {
    result = given;
    element.close();
  };

  /** @param {Event} event */
  async function submit(event) {
    event.preventDefault();
    if (busy || !action || !element.open) return;
    [busy, error] = [true, undefined];
    try {
      const given = await onsubmit?.(key);
      if (given !== false) close(given ?? true);
    } catch (thrown) {
      error = thrown;
    }
    busy = false;
  }

  const view = () =>
    h(
      "form",
      { onsubmit: submit },
      h("h2", { id: key }, title),
      h("div.dialog-body.stack", body(close), error && failure(error)),
      h(
        "footer.actions",
        button(action ? "Cancel" : "Close", { onclick: () => close(), disabled: held() }),
        action &&
          button(action, {
            type: "submit",
            kind: danger ? "danger" : "primary",
            "aria-busy": busy || null,
          }),
      ),
    );
  element.className = wide ? "dialog wide" : "dialog";
  element.setAttribute("aria-labelledby", key);
  element.addEventListener("cancel", (event) => held() && event.preventDefault());
  const unmount = mount(element, view);
  element.showModal();
  return new Promise((resolve) => {
    element.addEventListener("close", () => {
      unmount();
      element.remove();
      redraw();
      resolve(result);
    });
  });
}

/**
 * Asks before something is done. The focus starts on Cancel.
 * @param {Omit<Dialog, "body"> & {text?: any}} options
 */
export async function confirm({ text, action = "Confirm", ...options }) {
  const body = () => (typeof text === "string" ? h("p", text) : text);
  return (await dialog({ ...options, action, body })) !== undefined;
}

export function closeDialogs() {
  for (const each of document.querySelectorAll("dialog")) each.close();
}
