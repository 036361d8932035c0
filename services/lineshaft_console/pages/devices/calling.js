// From the form of an operation or a writable signal, through its confirmation, to the call.

import {
  button,
  code,
  dialog,
  facts,
  field,
  h,
  notice,
  now,
  schemaForm,
  select,
  value,
} from "../kit/index.js";
import { isUnsettled } from "./sent.js";

/** @typedef {{device: () => import("./stock.js").Device, sent: import("./sent.js").Sent}} Target */

const TYPES = { float: "number", integer: "integer", boolean: "boolean", text: "string" };
const QUEUES = [
  ["", "Do not wait: the call fails"],
  ["1m", "Wait up to a minute"],
  ["10m", "Wait up to 10 minutes"],
  ["1h", "Wait up to an hour"],
  ["8h", "Wait up to 8 hours"],
];
const BACK = Symbol("back");

/** A button for each operation that interrupts. @param {Target} target @param {any} [except] */
export function stops(target, except, before = () => {}) {
  const wanted = (each) => each.interrupts && each.name !== except?.name;
  const stop = (operation) =>
    button(operation.name, {
      key: operation.name,
      class: "devices-stop",
      icon: "stop",
      onclick() {
        before();
        call(target, operation);
      },
    });
  return target.device().operations.filter(wanted).map(stop);
}

/** The second click of a double click must not confirm what the first has opened. */
function singleClicks(/** @type {Element} */ inner) {
  const onclick = (/** @type {any} */ event) => {
    if (event.detail < 2 || !event.target.closest("button")) return;
    event.preventDefault();
    event.stopPropagation();
  };
  inner.closest("dialog")?.addEventListener("click", onclick, true);
}

/** @param {any} signal */
function writeSchema({ type, unit, choices }) {
  const kind = choices.length ? { enum: choices } : { type: TYPES[type] };
  return { properties: { value: { title: "New value", unit, ...kind } }, required: ["value"] };
}

/** Asks, confirms and sends. @param {Target} target @param {any} member */
export async function call(target, member) {
  const path = `${target.device().path}/${member.name}`;
  const writes = "writable" in member;
  const form = schemaForm(writes ? writeSchema(member) : member.input_schema);
  const title = `${writes ? "Write" : "Call"} ${path}`;
  let queue = "";

  /** A dialog covers the page, so it has the stops too. @param {() => void} close */
  const frame = (close, ...content) => {
    const buttons = stops(target, member, () => close());
    return [
      h("div.stack", { ref: singleClicks }, content),
      buttons.length > 0 && h("div.devices-stops", h("span.muted", "Instead:"), buttons),
    ];
  };
  const present = () => writes && value(path, { unit: member.unit });
  const ask = () =>
    dialog({
      title,
      action: "Review",
      body: (close) =>
        frame(
          close,
          member.description && h("p.muted", member.description),
          writes && facts([["Now", present()]]),
          form.view(),
        ),
      onsubmit: () => form.read() ?? false,
    });

  /** @param {any} input @param {(result?: any) => void} close */
  function review(input, close) {
    const { state, reason } = target.device();
    const open = target.sent
      .orders()
      .some(
        (order) =>
          order.path === path &&
          !target.sent.travelling.has(order) &&
          (!order.call || isUnsettled(order.call)),
      );
    const waiting = select({ options: QUEUES, value: queue, onchange: (to) => (queue = to) });
    return frame(
      close,
      facts([
        ["To", h("strong.path", path)],
        ["Now", present()],
        [writes ? "Writes" : "Arguments", code(input)],
      ]),
      member.interrupts && h("p", "It starts at once, and cancels the calls that are queued."),
      open && notice("warning", "Your last call to it has no outcome yet. This is a second one."),
      state === "offline" && notice("warning", `The device is offline: ${reason}`),
      (state === "offline" || queue) && field("While it is offline", waiting),
      !form.empty &&
        h("div", button("Change", { small: true, icon: "left", onclick: () => close(BACK) })),
    );
  }

  // A stop whose arguments all have defaults goes straight to its confirmation.
  let quick = form.empty || (member.interrupts && !member.input_schema?.required?.length);
  for (let answer = BACK; answer === BACK; quick = false) {
    const input = quick ? (form.read() ?? {}) : await ask();
    if (!input) return;
    answer = await dialog({
      title: `${title}?`,
      action: "Send",
      body: (close) => review(input, close),
      onsubmit: (key) => target.sent.send({ key, path, input, queue, at: now() }),
    });
  }
}
