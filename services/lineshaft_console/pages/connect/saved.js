// The connections that are saved: all of them, and one with its way on to the device and its trend.

import {
  badge,
  button,
  card,
  code,
  confirm,
  connection,
  copy,
  count,
  dialog,
  empty,
  encodePath,
  facts,
  h,
  header,
  link,
  loaded,
  notice,
  table,
  time,
  toast,
  value,
} from "../kit/index.js";

/** @typedef {import("../kit/index.js").Page} Page */

export const BACK = { href: link("connect"), label: "Connect" };
const SHOWN = 12;
const PLOTTED = 4;

/** @param {string} path */
export const routeOf = (path) => `/v1/connections/${encodePath(path)}`;

/** Such as `Gateway on edge-1 (Hall 2)`. @param {{name: string, site: string}} gateway */
export function gatewayName({ name, site }) {
  return name.replace(/^the g/, "G") + (site ? ` (${site})` : "");
}

/** @param {any} each */
function state(each) {
  const word = each.online ? "online" : "offline";
  return connection.stale ? badge(`was ${word}`, "warning") : badge(word);
}

/** @param {Page} page */
export function listing(page) {
  const connections = page.load(() => page.api.all("/v1/connections", "connections"), {
    events: { types: ["connection.saved", "connection.removed", "device.*"] },
    every: 10,
  });
  const add = () =>
    button("Connect a device", { kind: "primary", icon: "plus", href: link("connect", "new") });
  /** @type {import("../kit/widgets.js").Column<any>[]} */
  const columns = [
    {
      title: "Device",
      class: "main",
      cell: (each) =>
        h("a", { href: link("connect", `show/${each.path}`) }, each.device || each.path),
    },
    { title: "State", cell: (each) => [state(each), each.problem && h("p.hint", each.problem)] },
    { title: "Address", cell: (each) => h("span.mono", each.url) },
    { title: "Gateway", cell: (each) => gatewayName(each.gateway) },
    { title: "Signals", class: "number", cell: (each) => each.signals },
    {
      title: "Actions",
      class: "controls",
      cell: (each) =>
        button("Edit", {
          small: true,
          href: link("connect", `edit/${each.path}`),
          "aria-label": `Edit ${each.path}`,
        }),
    },
  ];
  const view = (/** @type {any[]} */ rows) =>
    rows.length
      ? table({ label: "Connections", columns, rows, key: (each) => each.path })
      : empty(
          "No device has been connected here yet",
          "Give an address and a register list, check the live values, and save. " +
            "Devices from a plant file are under Devices.",
          { icon: "connect", action: add() },
        );
  return () => [
    header("Connect", { actions: connections.data?.length ? add() : null }),
    card({ flush: true }, loaded(connections, view)),
  ];
}

/** @param {Page} page @param {string} path */
export function showing(page, path) {
  page.title = path;
  let followed = "";
  let unfollow = () => {};
  const connection = page.load(
    async () => {
      const found = await page.api.get(routeOf(path));
      const paths = signalsOf(found)
        .slice(0, SHOWN)
        .map((each) => each.path);
      if (found.device && String(paths) !== followed) {
        unfollow();
        [followed, unfollow] = [String(paths), page.follow(paths)];
      }
      return found;
    },
    { events: { types: ["connection.saved", "connection.removed", "device.*"] }, every: 3 },
  );

  async function asYaml() {
    const { yaml } = await page.api.get(routeOf(path), { yaml: true });
    const hint = "To move it into a plant file, paste this there, and then remove it here.";
    dialog({
      title: "As a plant file",
      wide: true,
      body: () => [
        h("p.hint", hint),
        code(yaml),
        h("div.actions", button("Copy", { icon: "copy", onclick: () => copy(yaml) })),
      ],
    });
  }

  async function remove() {
    const done = await confirm({
      title: `Remove ${path}?`,
      text: "Its gateway stops reading it. Its history stays, and it is listed as offline under Devices until it is retired.",
      action: "Remove",
      danger: true,
      onsubmit: () => page.api.delete(routeOf(path)),
    });
    if (!done) return;
    toast(`${path} is removed.`);
    page.go(BACK.href);
  }

  const view = (/** @type {any} */ found) => [
    found.problem && notice("warning", `It is saved, but not online: ${found.problem}.`),
    h(
      "div.connect-pair",
      readings(found),
      card(
        { title: "Connection" },
        h(
          "div.stack",
          facts([
            ["State", state(found)],
            ["Address", h("span.mono.path", found.url)],
            ["Gateway", gatewayName(found.gateway)],
            ["Renamed to", found.device !== path && found.device],
            ["Signals", found.signals],
            ["Writable", signalsOf(found).filter((each) => each.writable).length || "none"],
            ["Saved", [time(found.saved), ` by ${found.saved_by}`]],
          ]),
          h(
            "div.actions",
            button("Edit", { icon: "edit", href: link("connect", `edit/${path}`) }),
            button("As a plant file", { icon: "code", onclick: asYaml }),
            button("Remove", { icon: "trash", onclick: remove }),
          ),
        ),
      ),
    ),
  ];
  return () => [
    header(path, { back: BACK, actions: connection.data?.device && waysOn(connection.data) }),
    loaded(connection, view),
  ];
}

/** @param {any} found @returns {any[]} */
function signalsOf(found) {
  const all = Object.entries(found.keys.signals);
  return all.map(([name, keys]) => ({ ...keys, name, path: `${found.device}/${name}` }));
}

/** @param {any} found */
function waysOn(found) {
  const all = signalsOf(found);
  const numbers = all.filter((each) => !each.enum && !/string|text|char/i.test(each.type ?? ""));
  const path = (numbers.length ? numbers : all).slice(0, PLOTTED).map((each) => each.path);
  return [
    button("Open the device", { icon: "devices", href: link("devices", found.device) }),
    button("Show the trend", {
      kind: "primary",
      icon: "trends",
      href: link("trends", "", { path, from: "-5m" }),
    }),
  ];
}

/** @param {any} found */
function readings(found) {
  const all = signalsOf(found);
  /** @type {import("../kit/widgets.js").Column<any>[]} */
  const columns = [
    { title: "Signal", class: "main", cell: (each) => each.name },
    { title: "Value", cell: (each) => value(each.path, { unit: each.unit }) },
  ];
  return card(
    { title: "Being recorded", flush: true },
    table({ label: "Signals", columns, rows: all.slice(0, SHOWN), key: (each) => each.name }),
    all.length > SHOWN &&
      h("p.connect-foot.muted", `And ${count(all.length - SHOWN, "more signal")}.`),
  );
}
