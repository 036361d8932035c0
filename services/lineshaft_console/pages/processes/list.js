// All processes, and all runs.

import {
  badge,
  button,
  card,
  count,
  empty,
  h,
  header,
  link,
  loaded,
  may,
  table,
  tabs,
} from "../kit/index.js";
import { DEFINED, start, switchOver } from "./orders.js";
import { MOVED, OPEN, runList } from "./runs.js";

const TYPING_MS = 200;

/** @param {import("../kit/index.js").Page} page */
export function listPage(page) {
  const tab = page.query.get("tab") === "runs" ? "runs" : "processes";
  const content = tab === "runs" ? runList(page) : processList(page);
  const items = [
    { id: "processes", label: "Processes", href: link("processes") },
    { id: "runs", label: "Runs", href: link("processes", "", { tab: "runs" }) },
  ];
  return () => [
    header("Processes", { actions: makers() }),
    tabs({ label: "Processes and runs", current: tab, items }),
    content(),
  ];
}

/** An operator cannot save a rule, but can try one on history. */
const makers = () => [
  may("configure") &&
    button("New process", { icon: "code", href: link("processes", "", { new: "text" }) }),
  may("operate") &&
    button("New rule", {
      kind: "primary",
      icon: "plus",
      href: link("processes", "", { new: "rule" }),
    }),
];

/** @param {import("../kit/index.js").Page} page */
function processList(page) {
  let [words, pages, timer] = [page.query.get("q") ?? "", 1, 0];
  const found = page.load(search, { events: { types: DEFINED } });
  const open = page.load(() => page.api.get("/v1/runs", { state: OPEN }), {
    events: { types: MOVED },
  });

  /** @param {AbortSignal} signal */
  async function search(signal) {
    const asked = /[\p{L}\p{N}]/u.test(words) ? words : "";
    const all = { matches: /** @type {any[]} */ ([]), next_page_token: "", total: 0, asked };
    for (let n = 0; n < pages && (!n || all.next_page_token); n++) {
      const body = { words: asked, page_token: all.next_page_token };
      const more = await page.api.post("/v1/processes/search", body, { signal });
      Object.assign(all, more, { matches: [...all.matches, ...more.matches] });
    }
    return all;
  }

  function oninput(event) {
    [words, pages] = [event.target.value, 1];
    clearTimeout(timer);
    timer = setTimeout(() => {
      page.setQuery({ q: words });
      found.reload();
    }, TYPING_MS);
  }

  function openRuns({ process: { name } }) {
    const own = open.data?.runs.filter((run) => run.process === name) ?? [];
    const stuck = own.filter((run) => run.state === "suspended").length;
    const href = link("processes", name, { tab: "runs", state: "open" });
    const least = open.data?.next_page_token ? "at least " : "";
    return (
      own.length > 0 &&
      h(
        "div.row",
        h("a", { href }, `${least}${own.length} open`),
        stuck > 0 && badge(`${stuck} suspended`, "warning"),
      )
    );
  }

  /** @type {import("../kit/widgets.js").Column<any>[]} */
  const columns = [
    {
      title: "Process",
      class: "main",
      cell: ({ process: { name, enabled }, description }) => [
        h(
          "div.row",
          h("a.name", { href: link("processes", name) }, name),
          !enabled && badge("disabled"),
        ),
        description && h("p.muted.description", description),
      ],
    },
    {
      title: "Starts on",
      cell: ({ triggers }) =>
        h(
          "div.path",
          triggers.length ? triggers.map((each) => h("div", each)) : h("span.muted", "a call"),
        ),
    },
    { title: "Runs", class: "tight", cell: openRuns },
    { title: "Version", class: "number wide-only", cell: ({ process }) => process.version },
    {
      title: "Actions",
      class: "controls tight",
      cell: ({ process }) => {
        const word = process.enabled ? "Disable" : "Enable";
        const named = (verb) => ({ small: true, "aria-label": `${verb} ${process.name}` });
        return h(
          "div.actions",
          may("call") &&
            process.enabled &&
            button("Start", {
              ...named("Start"),
              icon: "play",
              onclick: () => start(page, process.name),
            }),
          may("configure") &&
            button(word, { ...named(word), onclick: () => switchOver(process).then(found.reload) }),
        );
      },
    },
  ];

  function showMore() {
    pages++;
    return found.reload();
  }

  function list({ matches, total, next_page_token, asked }) {
    if (!total && asked)
      return empty(
        "No process matches",
        "Try a word from its name, its description, or a path that it uses.",
        { icon: "search" },
      );
    if (!total) {
      const next = may("configure")
        ? "Build a rule from menus, or write a process in YAML."
        : "An administrator can add one here.";
      return empty(
        "No processes yet",
        `A process starts on a signal, an event, a schedule or a call. ${next}`,
        { icon: "processes" },
      );
    }
    return [
      table({ label: "Processes", columns, rows: matches, key: (each) => each.process.name }),
      next_page_token &&
        h(
          "div.more",
          button(`Show more of ${count(total, "process", "processes")}`, { onclick: showMore }),
        ),
    ];
  }

  const box = { type: "search", maxlength: 500, "aria-label": "Search processes", oninput };
  return () => [
    h(
      "div.toolbar",
      h("input.search", {
        ...box,
        placeholder: "Search by name, purpose or path",
        value: words,
      }),
    ),
    card({ flush: true }, loaded(found, list)),
  ];
}
