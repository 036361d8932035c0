// What has announced itself on the gateways' networks, and an admin's decision on it.

import {
  api,
  badge,
  button,
  card,
  confirm,
  dialog,
  empty,
  facts,
  h,
  link,
  loaded,
  may,
  notice,
  table,
  toast,
} from "../kit/index.js";
import { pathField } from "./care.js";
import { remembering, wordsOf } from "./nodes.js";

const MAX_ROWS = 100;
const ORDER = ["waiting", "approved", "rejected", "seen", "known"];
const UNVERIFIED =
  "Nothing in an announcement is verified: anything on the network can claim any name.";
const KINDS = {
  device: "SDK device",
  gateway: "Gateway",
  opcua: "OPC UA server",
  thing: "Web of Things device",
  mqtt: "MQTT broker",
  modbus: "Modbus device",
};
const NOTES = { seen: "It is only listed.", known: "It needs no approval." };

/** @param {any} sighting */
export function isWaiting({ state, present }) {
  return state === "waiting" && present;
}

const described = ({ id, kind, name, url, gateway, site }) =>
  facts([
    ["Id", h("strong.mono", id)],
    ["Announced as", `${name} (${KINDS[kind]})`],
    ["Address", url && h("span.mono.path", url)],
    ["Seen by", [gateway, site].filter(Boolean).join(" at ")],
  ]);

/** @param {any} sighting @param {import("./stock.js").Stock} stock */
function approve(sighting, stock) {
  const draft = { path: sighting.path };
  const isProgram = sighting.kind === "device";
  const compare = isProgram
    ? "Compare the id with the one that the device prints."
    : "Compare the address with the machine's own.";
  return dialog({
    title: "Approve this device?",
    action: "Approve",
    body: () => [
      described(sighting),
      notice("warning", `${UNVERIFIED} ${compare}`),
      isProgram
        ? h("p", "It joins as ", h("strong.path", draft.path), ", and can be renamed afterwards.")
        : pathField(draft, "Where it stands in the tree, such as line1/press."),
      stock.devices.has(draft.path.trim()) &&
        notice("info", "A device has this path already. This one would go on with its history."),
    ],
    async onsubmit() {
      const body = isProgram ? {} : { path: draft.path.trim() };
      const answer = await api.post(`/v1/sightings/${sighting.id}/approve`, body);
      toast(`${answer.sighting.path} is approved, and appears once it is connected.`);
    },
  });
}

/** @param {any} sighting */
function reject(sighting) {
  const effect =
    sighting.state === "approved"
      ? "It goes offline, and its history stays."
      : "Nothing connects to it. It can still be approved later.";
  return confirm({
    title: "Reject this device?",
    text: [described(sighting), h("p", effect)],
    action: "Reject",
    danger: true,
    onsubmit: () => api.post(`/v1/sightings/${sighting.id}/reject`),
  });
}

/** @param {{scene: import("./page.js").Scene}} first */
export function Found({ scene: { sightings, stock } }) {
  let search = "";
  const sifted = remembering((all, text) => {
    const has = ({ id, name, url, path }) =>
      wordsOf(text).every((word) => `${id} ${name} ${url} ${path}`.toLowerCase().includes(word));
    return all.filter(has).sort((a, b) => ORDER.indexOf(a.state) - ORDER.indexOf(b.state));
  });

  function controls(sighting) {
    const { state, name } = sighting;
    const act = (label, ask) =>
      button(`${label}…`, {
        small: true,
        "aria-label": `${label} ${name}`,
        onclick: () => ask(sighting, stock).then(sightings.reload),
      });
    return h(
      "div.actions",
      ["waiting", "rejected"].includes(state) && act("Approve", approve),
      ["waiting", "approved"].includes(state) && act("Reject", reject),
    );
  }
  const standing = ({ state, present, decided_by, problem, path }) => [
    h("div.row", badge(state), !present && badge("out of sight", "off")),
    h(
      "div.muted",
      state === "approved" && ["as ", h("a.path", { href: link("devices", path) }, path), " "],
      decided_by ? `by ${decided_by}` : NOTES[state],
    ),
    problem && h("div", badge("cannot connect", "bad"), " ", problem),
  ];
  /** @type {(import("../kit/widgets.js").Column<any> | false)[]} */
  const columns = [
    {
      title: "Announced as",
      class: "main",
      cell: ({ name, kind }) => [h("div", name), h("div.muted", KINDS[kind])],
    },
    { title: "Id", class: "tight", cell: ({ id }) => h("code", id) },
    { title: "Address", class: "address", cell: ({ url }) => h("code", url) },
    { title: "Seen by", cell: ({ gateway, site }) => [gateway, h("div.muted", site)] },
    { title: "State", cell: standing },
    may("configure") && { title: "Actions", class: "controls", cell: controls },
  ];

  /** @param {any[]} all */
  function list(all) {
    const hint =
      "A gateway lists what announces itself on the interface that 'discovery' names in its plant file.";
    if (!all.length) return card({}, empty("Nothing has been found", hint, { icon: "connect" }));
    const rows = sifted(all, search);
    const actions = h("input", {
      type: "search",
      placeholder: "Id, name or address",
      "aria-label": "Filter found devices",
      oninput: (event) => (search = event.target.value),
    });
    return [
      notice("info", UNVERIFIED, !may("configure") && " Only an admin can approve or reject."),
      card(
        { title: "Found on the network", flush: true, actions },
        table({ label: "Found", columns, rows: rows.slice(0, MAX_ROWS), key: ({ id }) => id }),
        rows.length > MAX_ROWS &&
          h("p.none", `These are the first ${MAX_ROWS}. Filter for others.`),
        !rows.length && h("p.none", "None matches."),
      ),
    ];
  }
  return () => h("div.stack", loaded(sightings, list));
}
