// One process: its diagram, its runs, its text and its versions.

import {
  badge,
  button,
  card,
  facts,
  h,
  header,
  link,
  loaded,
  may,
  tabs,
  time,
} from "../kit/index.js";
import { diagramCard } from "./diagram.js";
import { editor } from "./editor.js";
import { DEFINED, processRoute, start, switchOver } from "./orders.js";
import { MOVED, runLink, runList, shortId } from "./runs.js";
import { versions } from "./versions.js";

const LATEST_RUNS = 8;

/** @param {import("../kit/index.js").Page} page @param {string} name */
export function processPage(page, name) {
  page.title = name;
  const found = page.load(() => page.api.get(processRoute(name, "/diagram")), {
    events: { types: DEFINED },
  });
  const parts = {
    diagram: { label: "Diagram", open: () => overview(page, found) },
    runs: { label: "Runs", open: () => runList(page, name) },
    edit: { label: may("configure") ? "Edit" : "Text", open: () => editor(page, found) },
    versions: { label: "Versions", open: () => versions(page, found) },
  };
  const current = Object.keys(parts).find((id) => id === page.query.get("tab")) ?? "diagram";
  const items = Object.entries(parts).map(([id, { label }]) => ({
    id,
    label,
    href: link("processes", name, { tab: id === "diagram" ? "" : id }),
  }));
  /** @type {(() => any) | undefined} */
  let content;

  const actions = (process) => [
    may("configure") &&
      button(process.enabled ? "Disable" : "Enable", {
        onclick: () => switchOver(process).then(found.reload),
      }),
    may("call") &&
      process.enabled &&
      current !== "edit" &&
      button("Start", { kind: "primary", icon: "play", onclick: () => start(page, name) }),
  ];
  return () => [
    header([name, found.data?.process.enabled === false && [" ", badge("disabled")]], {
      back: { href: link("processes"), label: "Processes" },
      about: found.data?.description,
      actions: found.data && actions(found.data.process),
    }),
    loaded(found, () => {
      content ??= parts[current].open();
      return [tabs({ label: "Parts of the process", items, current }), content?.()];
    }),
  ];
}

/** @param {import("../kit/index.js").Page} page @param {import("../kit/index.js").Resource<any>} found */
function overview(page, found) {
  const { name } = found.data.process;
  const runs = page.load(
    () => page.api.get("/v1/runs", { process: name, page_size: LATEST_RUNS + 1 }),
    {
      events: { types: MOVED, paths: [`services/${name}`] },
    },
  );
  const item = (run) =>
    h(
      "li",
      { key: run.id },
      h("a.mono", { href: runLink(run.id) }, shortId(run.id)),
      badge(run.state),
      h("span.muted", time(run.started)),
    );
  const latest = ({ runs }) =>
    runs.length
      ? h("ul.latest", runs.slice(0, LATEST_RUNS).map(item))
      : h("p.muted", "It has not run yet. Start it, or wait for a trigger.");
  return () => {
    const { process, diagram } = found.data;
    const about = facts([
      ["Saved", time(process.created)],
      ["By", process.author],
      ["Message", process.message],
      ["Called as", h("code.path", `services/${name}`)],
    ]);
    return h(
      "div.beside",
      diagramCard({ diagram, label: `Diagram of ${name}` }),
      h(
        "div.stack",
        card({ title: `Version ${process.version}` }, about),
        card({ title: "Latest runs" }, loaded(runs, latest)),
      ),
    );
  };
}
