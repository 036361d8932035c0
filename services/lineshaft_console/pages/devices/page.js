// The Devices page: the tree beside what is chosen in it, and the plant-wide lists.

import { alarms } from "../kit/alarms.js";
import {
  button,
  card,
  empty,
  h,
  header,
  link,
  loaded,
  loading,
  may,
  redrawNow,
  tabs,
} from "../kit/index.js";
import { callTable, sentList } from "./calls.js";
import { Device } from "./device.js";
import { Elsewhere, folder, Series } from "./folder.js";
import { Found, isWaiting } from "./found.js";
import { grow, ownerOf, remembering } from "./nodes.js";
import { followSent } from "./sent.js";
import { followStock } from "./stock.js";
import { makeTree } from "./tree.js";

/**
 * What the parts of the page share.
 * @typedef {object} Scene
 * @property {import("../kit/index.js").Page} page
 * @property {import("./stock.js").Stock} stock
 * @property {import("./sent.js").Sent} sent
 * @property {import("../kit/index.js").Resource<any[]>} unknown
 * @property {import("../kit/index.js").Resource<any[]>} sightings
 * @property {(path: string) => string} href The address of a path, with the tree's filter kept.
 */

const MAX_UNKNOWN = 1000;
const MAX_ROWS = 100;
const STREAM_MS = 1500;
const NONE = [];

/** @param {import("../kit/index.js").Page} page */
export default async function open(page) {
  // What changed between reading the devices and the start of the stream would be missed.
  await new Promise((resolve) => {
    page.watch({ events: { types: ["device.*"] }, onOpen: () => resolve(null) });
    setTimeout(resolve, STREAM_MS);
  });
  const [stock, sent] = [followStock(page), followSent(page)];
  // The end of an unknown call has the same event as that of any other, of which there are many.
  const unknown = page.load(
    () => page.api.all("/v1/calls", "calls", { state: "unknown" }, { limit: MAX_UNKNOWN }),
    { events: { types: ["call.unknown"] }, every: 10 },
  );
  const sightings = page.load(() => page.api.all("/v1/sightings", "sightings"), {
    events: { types: ["device.found", "device.approved", "device.rejected"] },
    every: 10,
  });
  const href = (/** @type {string} */ path) =>
    link("devices", path, { search: page.query.get("search"), state: page.query.get("state") });
  /** @type {Scene} */
  const scene = { page, stock, sent, unknown, sightings, href };
  const tree = makeTree(page, (path) => page.go(href(path)));
  // A list that is read again is a new one, though mostly with the same content.
  const steady = () => {
    let last = { text: "", list: NONE };
    return remembering((list = NONE) => {
      const text = list.map(({ id, state, path }) => `${id} ${state} ${path}`).join();
      if (text !== last.text) last = { text, list };
      return last.list;
    });
  };
  const [grown, steadyAlarms, steadyCalls] = [remembering(grow), steady(), steady()];
  let shown = "";

  function tidy() {
    page.rest = page.rest.normalize().replace(/^\/+|\/+#?$/g, "");
    page.title = page.rest || "Devices";
  }
  tidy();
  page.onroute = () => {
    const before = shown;
    tidy();
    redrawNow();
    if (shown === before) return;
    scrollTo(0, 0);
    // The link that was followed is gone, or on a phone the whole tree.
    if (document.activeElement !== document.body && document.activeElement?.checkVisibility())
      return;
    const next = document.querySelector(page.rest ? ".crumbs h2" : "#device-tree");
    /** @type {HTMLElement | null} */ (next)?.focus({ preventScroll: true });
  };

  function changed() {
    unknown.reload();
    sent.refresh();
  }

  function browser() {
    const { devices, complete, resource } = stock;
    const nodes = grown(devices, steadyAlarms(alarms.data?.alarms), steadyCalls(unknown.data));
    const path = page.rest;
    const node = nodes.get(path);
    const owner = node ? node.device : complete && ownerOf(devices, path);
    shown = owner ? owner.path : path;
    if (!devices.size && !complete) return loaded(resource, () => null);
    if (
      !path &&
      complete &&
      [...devices.keys()].every((each) => each === "services") &&
      !page.query.size
    )
      return start();
    let detail = loading();
    if (owner) detail = h(Device, { key: shown, scene, path: shown });
    else if (node) detail = folder(scene, node);
    else if (complete) detail = h(Elsewhere, { key: path, scene, path });
    return [resource.error && loaded(resource, () => null), panes(nodes, detail)];
  }

  const panes = (nodes, detail) =>
    h("div.panes", { key: "panes" }, tree(nodes, shown, stock.complete), h("div.detail", detail));

  function start() {
    const text =
      "Connect a machine here, declare it in the plant file, or approve one that was found.";
    const action = [
      may("configure") &&
        button("Connect a device", { kind: "primary", href: link("connect", "new") }),
      stock.devices.has("services") && button("Call a process", { href: href("services") }),
    ];
    return card({}, empty("No machine is connected yet", text, { icon: "devices", action }));
  }

  /** @param {any[]} calls */
  function toSettle(calls) {
    const text = "A call is listed here when nobody can tell whether it ran, as after a crash.";
    if (!calls.length) return card({}, empty("No call is unknown", text, { icon: "ok" }));
    return card(
      {
        title: "Calls that may or may not have run",
        flush: true,
        actions: !may("operate") && h("span.muted", "An operator can settle them."),
      },
      callTable("Unknown calls", calls.slice(0, MAX_ROWS), changed),
      calls.length > MAX_ROWS && h("p.none", `These are the newest ${MAX_ROWS}.`),
    );
  }

  const views = {
    tree: browser,
    calls: () => loaded(unknown, toSettle),
    found: () => h(Found, { scene }),
    series: () => h(Series, { scene }),
  };
  return () => {
    const view = Object.keys(views).find((id) => id === page.query.get("view")) ?? "tree";
    const tab = (id, label, number) => ({
      id,
      label,
      count: number || undefined,
      href: link("devices", "", { view: id === "tree" ? "" : id }),
    });
    const items = [
      tab("tree", "Tree"),
      tab("calls", "To settle", unknown.data?.length),
      tab("found", "Found", sightings.data?.filter(isWaiting).length),
      tab("series", "Other series"),
    ];
    const content = views[view]();
    const isHere = ({ path }) => view === "tree" && ownerOf(stock.devices, path)?.path === shown;
    const lost = sent.orders().filter((order) => !order.call && !isHere(order));
    return h(
      "div.whole",
      { class: { inside: view === "tree" && page.rest } },
      h("div.top", header("Devices"), tabs({ label: "Lists", current: view, items })),
      stock.complete && lost.length > 0 && sentList(sent, lost, changed),
      content,
    );
  };
}
