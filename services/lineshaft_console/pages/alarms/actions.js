// Acknowledging and shelving. Each names the alarms by id, so one that comes while the dialog is
// open is not handled unseen.

import { alarms } from "../kit/alarms.js";
import { api, count, dialog, field, formatTime, h, parseDuration, toast } from "../kit/index.js";

/** @typedef {import("../kit/alarms.js").Alarm} Alarm */

const MAX_IDS = 1000;
const MAX_NOTE = 500;
const LENGTHS = ["30m", "1h", "8h", "1d", "7d"];

/** @param {string} action @param {Alarm[]} chosen @param {object} [fields] */
async function act(action, chosen, fields) {
  let [changed, until] = [0, null];
  try {
    for (let first = 0; first < chosen.length; first += MAX_IDS) {
      const ids = chosen.slice(first, first + MAX_IDS).map((alarm) => alarm.id);
      const answer = await api.post(`/v1/alarms/${action}`, { selection: { ids }, ...fields });
      [changed, until] = [changed + answer.count, answer.until];
    }
  } finally {
    await alarms.reload();
  }
  return { changed: count(changed, "alarm"), until };
}

/** @param {Alarm[]} chosen */
function named(chosen) {
  const line = (/** @type {Alarm} */ { path, message }) =>
    h("p", h("strong.path", path), h("br"), h("span.muted", message));
  return [
    chosen.slice(0, 3).map(line),
    chosen.length > 3 && h("p.muted", `and ${chosen.length - 3} more`),
  ];
}

/** @param {Record<string, string>} values @param {string} name @param {object} [props] */
function input(values, name, props) {
  return h("input", {
    type: "text",
    maxlength: MAX_NOTE,
    autocomplete: "off",
    value: values[name],
    oninput: (event) => (values[name] = event.target.value),
    ...props,
  });
}

/** @param {Alarm[]} chosen */
export function acknowledge(chosen) {
  const values = { note: "" };
  return dialog({
    title: `Acknowledge ${count(chosen.length, "alarm")}`,
    action: "Acknowledge",
    body: () => [
      named(chosen),
      field("Note", input(values, "note"), { hint: "Optional. It goes into the audit trail." }),
    ],
    async onsubmit() {
      toast(`Acknowledged ${(await act("ack", chosen, values)).changed}.`);
    },
  });
}

/** @param {Alarm[]} chosen */
export function shelve(chosen) {
  const values = { reason: "", length: "8h" };
  const preset = (/** @type {string} */ length) =>
    h(
      "button.button.small",
      {
        type: "button",
        "aria-pressed": values.length === length,
        onclick: () => (values.length = length),
      },
      length,
    );
  return dialog({
    title: `Shelve ${count(chosen.length, "alarm")}`,
    action: "Shelve",
    body: () => [
      named(chosen),
      field("Reason", input(values, "reason", { required: true })),
      field("For how long", input(values, "length", { required: true }), {
        hint: "At most 30 days. Until then it is not raised, and starts no process.",
      }),
      h("div.row", LENGTHS.map(preset)),
    ],
    async onsubmit() {
      const length = parseDuration(values.length);
      if (!length) throw new Error("Write the length like 30m, 8h or 2d.");
      const { changed, until } = await act("shelve", chosen, { reason: values.reason, length });
      toast(`Shelved ${changed} until ${formatTime(until, { date: "auto", precision: "m" })}.`);
    },
  });
}

/** @param {Alarm[]} chosen */
export function unshelve(chosen) {
  return dialog({
    title: `Unshelve ${count(chosen.length, "alarm")}`,
    action: "Unshelve",
    body: () => [
      named(chosen),
      h("p", "What is still active is raised again, and may start a process."),
    ],
    async onsubmit() {
      toast(`Unshelved ${(await act("unshelve", chosen)).changed}.`);
    },
  });
}
