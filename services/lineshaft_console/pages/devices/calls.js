// Calls as they stand, and what a person can do about them.

import {
  advice,
  age,
  api,
  badge,
  button,
  code,
  confirm,
  dialog,
  facts,
  h,
  link,
  may,
  notice,
  schemaForm,
  stringify,
  table,
  time,
  toast,
} from "../kit/index.js";
import { isUnsettled } from "./sent.js";

const SHORT = 160;
const SETTLING = {
  required: ["state"],
  properties: {
    state: { title: "Outcome", enum: ["succeeded", "failed"] },
    result: { title: "Result", description: "What its caller gets, as JSON or plain text." },
    note: { title: "Note", type: "string", description: "What you found, for the audit trail." },
  },
};

/** @param {any} value */
function short(value) {
  const text = value === null ? "" : stringify(value);
  if (!text || text === "{}") return null;
  if (text.length <= SHORT) return h("code", text);
  return h("details", h("summary", h("code", `${text.slice(0, SHORT)}…`)), code(value));
}

/** @param {any} call */
function outcome({ state, error, result, deadline, resolved_by }) {
  return [
    state === "queued" && h("div.muted", "It may start until ", time(deadline), "."),
    error && h("div", advice(error)),
    short(result),
    resolved_by && h("div.muted", `Settled by ${resolved_by}`),
  ];
}

/** Asks a person how a call has ended. @param {any} call */
export function settle(call) {
  const form = schemaForm(SETTLING);
  const advice =
    call.state === "sent"
      ? "It may still be running. Settling does not stop it, and lets the next call start."
      : "Look at the machine first. A run that waits for this call goes on with your answer.";
  return dialog({
    title: `Settle the call to ${call.path}`,
    action: "Settle",
    body: () => [
      facts([
        ["Called", [time(call.created), ` by ${call.actor}`]],
        ["Arguments", short(call.arguments)],
        ["Why", call.error],
      ]),
      notice(call.state === "sent" ? "warning" : "info", advice),
      form.view(),
    ],
    async onsubmit() {
      const given = form.read();
      if (!given) return false;
      await api.post(`/v1/calls/${call.id}/resolve`, given);
      toast(`The call is settled as ${given.state}.`);
    },
  });
}

/** @param {any} call */
function cancel(call) {
  return confirm({
    title: `Cancel the call to ${call.path}?`,
    text: "It is taken out of the queue, unless it has started by then.",
    action: "Cancel the call",
    async onsubmit() {
      const { state } = await api.post(`/v1/calls/${call.id}/cancel`);
      if (state !== "cancelled") throw new Error(`It is too late: the call is ${state}.`);
    },
  });
}

/** @param {any} call @param {() => void} changed */
function control(call, changed) {
  if (!may("operate") || !isUnsettled(call)) return null;
  const [label, act] = call.state === "queued" ? ["Cancel", cancel] : ["Settle", settle];
  return button(`${label}…`, {
    small: true,
    kind: call.state === "sent" ? "quiet" : undefined,
    "aria-label": `${label} the call to ${call.path}`,
    onclick: () => act(call).then(changed),
  });
}

/**
 * @param {string} label @param {any[]} calls @param {() => void} changed
 * @param {string} [device] Its path is left out. Without it, each call links to its device.
 */
export function callTable(label, calls, changed, device) {
  const name = ({ path, id }) =>
    device && path.startsWith(`${device}/`)
      ? path.slice(device.length + 1)
      : h("a.path", { href: link("devices", path, { call: id }) }, path);
  /** @type {import("../kit/widgets.js").Column<any>[]} */
  const columns = [
    {
      title: "Call",
      class: "main",
      cell: (call) => [h("div", name(call)), h("div.muted", short(call.arguments))],
    },
    { title: "State", class: "tight", cell: ({ state }) => badge(state) },
    { title: "Outcome", cell: outcome },
    {
      title: "Called",
      class: "tight",
      cell: ({ created, actor }) => [age(created), " ", h("div.muted", actor)],
    },
    { title: "Actions", class: "controls", cell: (call) => control(call, changed) },
  ];
  return table({ label, columns, rows: calls, key: ({ id }) => id });
}

/**
 * What this tab has sent, each followed to its end.
 * @param {import("./sent.js").Sent} sent @param {import("./sent.js").Order[]} orders
 * @param {() => void} changed
 */
export function sentList(sent, orders, changed) {
  /** @param {import("./sent.js").Order} order */
  function line(order) {
    const { call, key, path, input } = order;
    const lost = !call && !sent.travelling.has(order);
    const doubt =
      "The server may or may not have it. Sending again is safe: it runs now only if it never arrived.";
    return h(
      "li",
      { key },
      call ? badge(call.state) : lost ? badge("no answer", "warning") : badge("sending", "active"),
      h(
        "div.grow",
        h("div", h("strong.path", path), " ", short(input), " ", h("span.muted", time(order.at))),
        call ? outcome(call) : lost && h("div", doubt),
      ),
      h(
        "div.actions",
        call && control(call, changed),
        lost && button("Send again", { small: true, onclick: () => sent.send(order) }),
        (call || lost) &&
          button(`Dismiss the note on ${path}`, {
            small: true,
            kind: "quiet",
            icon: "x",
            iconOnly: true,
            onclick: () => sent.forget(order),
          }),
      ),
    );
  }
  return h(
    "ul.card.notes",
    { "aria-label": "Your calls", "aria-live": "polite" },
    orders.toReversed().map(line),
  );
}
