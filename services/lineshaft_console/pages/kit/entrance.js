// The page for somebody who is not signed in.

import { brand } from "./frame.js";
import { h } from "./view.js";
import { button, field, notice } from "./widgets.js";

/** @type {import("./view.js").Component} */
export function Entrance() {
  let [token, error, busy] = ["", "", false];
  return (
    /** @type {{note: string, enter: (token: string) => Promise<void>}} */ { note, enter },
  ) => {
    /** @param {Event} event */
    async function onsubmit(event) {
      event.preventDefault();
      if (busy) return;
      [busy, error] = [true, ""];
      try {
        await enter(token.trim());
      } catch (problem) {
        const { status, message } = /** @type {any} */ (problem);
        error =
          status === 401 ? "This token is not known here. It may have been revoked." : message;
      }
      busy = false;
    }
    const input = h("input", {
      type: "password",
      name: "token",
      required: true,
      autocomplete: "current-password",
      value: token,
      ref: (/** @type {HTMLElement} */ element) => element.focus(),
      oninput: (/** @type {any} */ event) => {
        token = event.target.value;
      },
    });
    document.title = "Sign in · Lineshaft";
    return h(
      "main.entrance",
      brand(),
      h(
        "form.card.stack",
        { onsubmit },
        h("h1", "Sign in"),
        note && notice("warning", note),
        field("Token", input, { error }),
        button("Sign in", { type: "submit", kind: "primary", "aria-busy": busy || null }),
      ),
      h(
        "p.muted",
        "Open the link that ",
        h("code", "lineshaft up"),
        " has printed, or ask an admin for a token: ",
        h("code", "lineshaft token create NAME --role operator"),
      ),
    );
  };
}
