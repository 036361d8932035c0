// Signals over time. All that the page shows stands in its address.

import {
  button,
  card,
  copy,
  empty,
  h,
  header,
  isPattern,
  link,
  may,
  picker,
  select,
  toast,
} from "../kit/index.js";
import { Chart } from "./chart.js";
import { EventList, filterOf } from "./events.js";
import { exportDialog } from "./export.js";
import { asRange, fixed } from "./ranges.js";
import { MAX_SIGNALS } from "./sources.js";
import { timeBar } from "./timebar.js";

const NAMES = ["from", "to", "mark", "monitor", "layout", "events", "filter"];
const LAYOUTS = [
  ["lanes", "A lane for each unit"],
  ["overlay", "All in one lane"],
];
// What stands above the plot and below it, in pixels, and a row of the legend.
const [AROUND, ROW] = [270, 31];

/** @param {import("../kit/index.js").Page} page */
export default function open(page) {
  const chart = new Chart();
  /** The events of the marker that was clicked. @type {any[] | undefined} */
  let picked;
  page.onroute = () => {
    picked = chart.draft = undefined;
  };

  const get = (/** @type {string} */ name) => page.query.get(name) ?? "";
  const all = (/** @type {string} */ name) => [...new Set(page.query.getAll(name))].filter(Boolean);
  const state = () => ({
    path: all("path"),
    ...Object.fromEntries(NAMES.map((name) => [name, get(name)])),
    hide: all("hide"),
  });
  /** @param {Record<string, any>} changes */
  const change = (changes, push = true) => page.setQuery({ ...state(), ...changes }, { push });

  /** @param {import("./ranges.js").Range} range */
  function onrange({ from, to }) {
    picked = undefined;
    change({ from, to });
  }

  /** @param {string} path */
  function add(path) {
    if (all("path").includes(path)) return;
    if (chart.feed.traces.length < MAX_SIGNALS) change({ path: [...all("path"), path] });
    else toast(`A trend shows ${MAX_SIGNALS} signals. Remove one first.`);
  }

  /** A pattern gives way to the signals that it has matched. @param {string} gone */
  function onremove(gone) {
    const paths = all("path").some(isPattern) ? chart.feed.traces.map((e) => e.path) : all("path");
    const others = (/** @type {string[]} */ some) => some.filter((each) => each !== gone);
    change({ path: others(paths), hide: others(all("hide")) });
  }

  function copyLink() {
    const query = { ...state(), ...(chart.layout && fixed(chart.layout.span)) };
    return copy(new URL(link("trends", "", query), location.href).href);
  }

  function actions() {
    const ready = all("path").length > 0 && chart.feed.traces.length > 0;
    return [
      ready && button("Copy link", { icon: "link", onclick: copyLink }),
      ready && button("Export", { icon: "download", onclick: () => void exportDialog(chart) }),
      may("operate") && button("Import", { icon: "upload", href: link("import") }),
    ];
  }

  function plot() {
    const rows = Math.min(chart.feed.traces.length || all("path").length, 4);
    return chart.view({
      paths: all("path"),
      range: asRange({ from: get("from"), to: get("to") }),
      layout: get("layout") === "overlay" ? "overlay" : "lanes",
      height: innerWidth > 760 ? Math.max(innerHeight - AROUND - ROW * rows, 360) : 400,
      events: get("events") !== "none" && filterOf(get("events"), get("filter")),
      monitor: get("monitor") !== "-" && (get("monitor") || true),
      mark: get("mark"),
      hidden: all("hide"),
      wheel: true,
      onrange,
      onremove,
      onhide: (hide) => change({ hide }, false),
      onevents: (events) => {
        picked = events;
      },
    });
  }

  function options() {
    const banded = get("monitor") === "-" || chart.feed.traces.some((each) => each.band);
    const onchange = (/** @type {any} */ event) =>
      change({ monitor: event.target.checked ? "" : "-" }, false);
    return [
      banded &&
        h(
          "label.row",
          h("input", { type: "checkbox", checked: get("monitor") !== "-", onchange }),
          "Monitor's band",
        ),
      select({
        "aria-label": "Layout",
        options: LAYOUTS,
        value: get("layout") === "overlay" ? "overlay" : "lanes",
        onchange: (layout) => change({ layout: layout === "lanes" ? "" : layout }, false),
      }),
      button("Remove all", { kind: "quiet", onclick: () => change({ path: [], hide: [] }) }),
    ];
  }

  return () => {
    const paths = all("path");
    page.title = paths.length ? `Trend of ${paths[0]}${paths.length > 1 ? " …" : ""}` : "Trends";
    const placeholder = "Add a signal, or a pattern: line1/#";
    const adder = picker({ label: "Add a signal", placeholder, onpick: add });
    const drawn = paths.length > 0 && plot();
    return [
      header("Trends", { actions: actions() }),
      card(
        { class: "chart" },
        drawn && timeBar(chart, onrange),
        drawn || start(),
        h("div.row.signals", h("div.adder", adder), drawn && options()),
      ),
      drawn &&
        h(EventList, {
          chart,
          picked,
          kind: get("events"),
          text: get("filter"),
          onchange: (/** @type {Record<string, any>} */ changes) => {
            picked = undefined;
            change(changes, "from" in changes);
          },
        }),
    ];
  };
}

function start() {
  const text = "Search below for any signal of a device or of an imported file.";
  return empty("Choose the signals to show", text, { icon: "trends" });
}
