// What an admin does to a device: renaming, retiring and restoring.

import {
  api,
  button,
  confirm,
  dialog,
  field,
  forgetCatalogue,
  h,
  notice,
  toast,
} from "../kit/index.js";

/** @typedef {import("./stock.js").Device} Device */

const RESERVED = /^(services|lineshaft)(\/|$)/;

/** A box for a device's path. @param {{path: string}} draft @param {string} [hint] */
export function pathField(draft, hint) {
  const input = h("input", {
    type: "text",
    required: true,
    autocapitalize: "off",
    spellcheck: "false",
    value: draft.path,
    oninput: (event) => (draft.path = event.target.value),
  });
  return field("Path", input, { hint });
}

/**
 * @param {Device} device @param {import("./stock.js").Stock} stock
 * @param {(path: string) => void} moved Gets the device's path after a change.
 */
export function careButtons({ path, state }, stock, moved) {
  if (RESERVED.test(path)) return null;
  /** @param {string} verb @param {object} [more] */
  async function change(verb, more) {
    const answer = await api.post(`/v1/devices/${verb}`, { path, ...more });
    forgetCatalogue();
    stock.doubt(path, answer.device.path);
    await stock.resource.reload();
    toast(`${path} is ${verb}d.`);
    moved(answer.device.path);
  }

  function rename() {
    const draft = { path };
    const wanted = () => draft.path.trim().normalize();
    const joins = () => wanted() !== path && stock.devices.has(wanted());
    const join = h("input", { type: "checkbox", required: true });
    return dialog({
      title: `Rename ${path}`,
      action: "Rename",
      body: () => [
        pathField(draft, "Its history, calls and alarms move with it. Devices below it stay."),
        h("p", "Processes, monitors and boards that name the old path are not changed."),
        joins() &&
          notice(
            "warning",
            `${wanted()} is a device too. The two would become one, which cannot be undone.`,
            h("label.row", join, "Join them"),
          ),
      ],
      onsubmit: () => change("rename", { new_path: wanted() }),
    });
  }
  const retire = () =>
    confirm({
      title: `Retire ${path}?`,
      text: "It takes no more calls, queued ones are cancelled, and its alarms are cleared. Its history stays, and it can be restored.",
      action: "Retire",
      danger: true,
      onsubmit: () => change("retire"),
    });
  const restore = () =>
    confirm({
      title: `Restore ${path}?`,
      text: "It goes back into service, and takes calls again.",
      action: "Restore",
      onsubmit: () => change("restore"),
    });
  return [
    button("Rename…", { small: true, onclick: rename }),
    state === "retired"
      ? button("Restore…", { small: true, onclick: restore })
      : button("Retire…", { small: true, onclick: retire }),
  ];
}
