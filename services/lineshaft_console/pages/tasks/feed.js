// The calendar for other programs: as a file, or at a secret address.

import {
  api,
  button,
  copy,
  dialog,
  download,
  field,
  h,
  newKey,
  send,
  toast,
} from "../kit/index.js";

export async function downloadCalendar() {
  download("tasks.ics", await (await send("GET", "/v1/me/calendar.ics")).blob());
}

export function subscribe() {
  let [address, key] = ["", newKey()];
  async function make() {
    const { path, replaced } = await api.post("/v1/me/feed", {}, { key });
    address = new URL(path, location.href).href;
    if (replaced) toast("Your earlier address has ended.");
  }
  async function end() {
    const { found } = await api.delete("/v1/me/feed");
    [address, key] = ["", newKey()];
    toast(found ? "Your address has ended." : "You had no address.");
  }
  const body = () => [
    h(
      "p",
      "A calendar program follows your tasks at a secret address. Whoever has it can read their ",
      "titles, descriptions and times. A new address ends the one before it.",
    ),
    address &&
      field("Address", h("input.mono", { readonly: true, value: address }), {
        hint: "It is shown only this once.",
      }),
    h(
      "div.actions",
      address
        ? button("Copy", { kind: "primary", icon: "copy", onclick: () => copy(address) })
        : button("Make an address", { kind: "primary", icon: "link", onclick: make }),
      button("End my address", { icon: "unlink", onclick: end }),
    ),
  ];
  return dialog({ title: "Subscribe to your calendar", body });
}
