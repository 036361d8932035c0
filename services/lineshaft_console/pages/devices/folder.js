// What a path shows that is no device: a folder, or series that no device declares.

import {
  api,
  badge,
  button,
  card,
  catalogue,
  count,
  empty,
  encodePath,
  h,
  icon,
  isPattern,
  link,
  load,
  loaded,
  may,
  table,
} from "../kit/index.js";
import { isAbnormal, remembering } from "./nodes.js";
import { signalList } from "./signals.js";
import { marks } from "./tree.js";

/** @typedef {import("./page.js").Scene} Scene */
/** @typedef {import("./nodes.js").Node} Node */

const MAX_ROWS = 50;

/** A path as a heading, whose folders are links. @param {Scene} scene @param {string} path */
export function crumbs(scene, path) {
  const levels = path.split("/");
  const above = levels.slice(0, -1).map((name, index) => {
    const href = scene.href(levels.slice(0, index + 1).join("/"));
    return [h("a", { href }, name), h("span.slash", "/")];
  });
  return h(
    "div.crumbs",
    h("a.back", { href: scene.href(""), "aria-label": "All devices" }, icon("left")),
    h("h2.path", { tabindex: -1 }, above, levels.at(-1)),
  );
}

const abnormalIn = remembering((/** @type {Node} */ top) => {
  const below = (node) => [
    ...(isAbnormal(node.own) ? [node] : []),
    ...node.children.filter(({ all }) => isAbnormal(all)).flatMap(below),
  ];
  return /** @type {Node[]} */ (below(top));
});

/** @param {Scene} scene @param {Node} node */
export function folder(scene, node) {
  /** @param {string} title @param {Node[]} nodes @param {any[]} columns */
  const list = (title, nodes, columns) =>
    nodes.length > 0 &&
    card(
      { title: [title, " ", h("span.count", nodes.length.toLocaleString("en"))], flush: true },
      table({ label: title, columns, rows: nodes.slice(0, MAX_ROWS), key: ({ path }) => path }),
      nodes.length > MAX_ROWS && h("p.none", `These are the first ${MAX_ROWS}. The tree has all.`),
    );
  const name = (field) => ({
    title: "Name",
    class: "main",
    cell: (each) => h("a.path", { href: scene.href(each.path) }, each[field]),
  });
  const state = ({ device, all, children }) =>
    h(
      "div.row",
      device && device.state !== "offline" && badge(device.state),
      marks(all, !children.length, String),
    );
  const { total, all } = node;
  return h(
    "div.stack",
    h(
      "div.title",
      node.path ? crumbs(scene, node.path) : h("h2", "The whole plant"),
      h("span.muted", count(total, "device"), `, ${all.offline.toLocaleString("en")} offline`),
    ),
    list("Abnormal", abnormalIn(node), [
      name("path"),
      { title: "State", cell: ({ own }) => h("div.row", marks(own, true, String)) },
      { title: "Reason", cell: ({ device }) => device.reason },
    ]),
    list("Contents", node.children, [
      name("name"),
      { title: "Type", cell: (each) => each.device?.type ?? count(each.total, "device") },
      { title: "State", cell: state },
    ]),
  );
}

/** A path that the tree does not have. @param {{scene: Scene, path: string}} first */
export function Elsewhere({ scene, path }) {
  const ending = new AbortController();
  /** @param {AbortSignal} signal */
  async function look(signal) {
    const query = { path: `${path}/#`, allow_stale: true };
    const { samples } = await api.get("/v1/latest", query, { signal });
    const signals = samples.map((each) => ({ path: each.path, name: each.path }));
    if (signals.length) return { signals, why: "" };
    // The registry knows whether it was renamed.
    const why = await api.get(`/v1/members/${encodePath(path)}`, {}, { signal }).then(
      ({ device }) => scene.stock.doubt(device.path),
      (error) => (error.status === 404 ? error.message : Promise.reject(error)),
    );
    return {
      signals,
      why: /was renamed to/.test(why) ? why : "Search the tree for it.",
    };
  }
  const found = load(look, {}, ending.signal);
  const title = isPattern(path) ? "Matching series" : "Series without a device";
  const href = (to) => scene.href(to || path);
  const view = ({ signals, why }) =>
    signals.length
      ? signalList({ title, signals, chosen: path, href, range: "all" })
      : card({}, empty("Nothing has this path", why, { icon: "search" }));
  return () =>
    h(
      "div.stack",
      { ref: () => () => ending.abort() },
      h("div.title", crumbs(scene, path)),
      loaded(found, view),
    );
}

/** All series that no device declares. @param {{scene: Scene}} first */
export function Series({ scene: { page } }) {
  const ending = new AbortController();
  const read = async () =>
    (await catalogue()).filter(({ device }) => !device).map(({ path }) => ({ path, name: path }));
  const series = load(read, {}, ending.signal);
  const href = (signal) => link("devices", "", { view: "series", signal });
  const action =
    may("publish") && button("Import a file", { href: link("import"), icon: "upload" });
  const text =
    "Imported files, and samples that a program publishes without a device, appear here.";
  const view = (signals) =>
    signals.length
      ? signalList({
          title: "Series without a device",
          signals,
          chosen: page.query.get("signal") ?? "",
          href,
          range: "all",
        })
      : card({}, empty("Every series has a device", text, { icon: "trends", action }));
  return () => h("div.stack", { ref: () => () => ending.abort() }, loaded(series, view));
}
