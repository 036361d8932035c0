// The search box and the tree, whose keys are those of the ARIA tree pattern.

import { button, count, empty, h, hidden, icon, redrawNow, select } from "../kit/index.js";
import { FILTERS, flatten, lineage, parentOf, remembering, sift } from "./nodes.js";
import { porthole } from "./porthole.js";

/** @typedef {import("./nodes.js").Node} Node */

// A plant of up to this many devices starts with its folders open.
const SMALL = 40;
const TYPING_MS = 700;

/**
 * What is wrong, each as a shape and a number.
 * @param {import("./nodes.js").Trouble} trouble @param {boolean} single It is of one device.
 * @param {(words: string) => any} [spell] How the words are shown.
 */
export function marks({ offline, alarms, unknown, priority }, single, spell = hidden) {
  const mark = (tone, shape, text, more) =>
    h("span.badge", { class: tone, title: `${text}${more}` }, icon(shape), text, spell(more));
  return [
    alarms > 0 && mark(priority, priority, alarms, ` in alarm, ${priority}`),
    unknown > 0 && mark("warning", "help", unknown, " to settle"),
    offline > 0 && mark("bad", "x", single ? "offline" : offline, single ? "" : " offline"),
  ];
}

/** @param {import("../kit/index.js").Page} page @param {(path: string) => void} choose */
export function makeTree(page, choose) {
  const hole = porthole(30, 44);
  /** What a person has opened or closed, apart for the whole tree and for a filtered one. */
  const turned = { whole: new Map(), filtered: new Map() };
  /** @type {import("./nodes.js").Row[]} */
  let rows = [];
  /** @type {Node[]} */
  let found = [];
  let [turns, active, revealed] = [0, "", ""];
  let typed = { text: "", at: 0 };
  const search = () => page.query.get("search") ?? "";
  const filter = () => Object.keys(FILTERS).find((id) => id === page.query.get("state")) ?? "";
  const isFiltered = () => Boolean(search().trim() || filter().replace("all", ""));
  const sifted = remembering(sift);
  const flat = remembering((root, kept, _turns) => {
    const [own, usual] = isFiltered()
      ? [turned.filtered, true]
      : [turned.whole, root.total <= SMALL];
    return flatten(root, kept, ({ path }) => own.get(path) ?? usual);
  });
  const indexOf = remembering((among, path) => among.findIndex((row) => row.node.path === path));

  /** @param {string} path @param {boolean} open */
  function turn(path, open) {
    turned[isFiltered() ? "filtered" : "whole"].set(path, open);
    turns++;
  }

  /** @param {Record<string, string>} change */
  function ask(change) {
    page.setQuery({ ...Object.fromEntries(page.query), ...change });
    turned.filtered.clear();
    active = "";
    hole.reveal(0);
  }

  /** The next row that starts with what is being typed. @param {string} key @param {number} at */
  function seek(key, at) {
    const text = (performance.now() - typed.at < TYPING_MS ? typed.text : "") + key.toLowerCase();
    typed = { text, at: performance.now() };
    const fits = ({ node }) => node.name.toLowerCase().startsWith(text);
    const next = rows.findIndex((row, i) => i >= at + Number(text.length === 1) && fits(row));
    return [next, rows.findIndex(fits), at].find((index) => index >= 0) ?? at;
  }

  /** @param {KeyboardEvent} event */
  function onkeydown(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    // Keys may come faster than frames, and each acts on the rows that the last has left.
    redrawNow();
    if (!rows.length) return;
    let at = Math.max(indexOf(rows, active), 0);
    const [{ node, open }, { key }, leap] = [rows[at], event, hole.rowsInView() - 1];
    const steps = { ArrowDown: 1, ArrowUp: -1, PageDown: leap, PageUp: -leap };
    const step = { ...steps, Home: -rows.length, End: rows.length }[key];
    if (step !== undefined) at = Math.min(Math.max(at + step, 0), rows.length - 1);
    else if (key === "ArrowRight" && open === false) turn(node.path, true);
    else if (key === "ArrowRight") at += Number(open === true);
    else if (key === "ArrowLeft" && open) turn(node.path, false);
    else if (key === "ArrowLeft") at = node.level > 1 ? indexOf(rows, parentOf(node.path)) : at;
    else if (key === "Enter" || key === " ") choose(node.path);
    else if (key.length === 1) at = seek(key, at);
    else return;
    event.preventDefault();
    active = rows[at].node.path;
    hole.reveal(at);
  }

  /** @param {KeyboardEvent} event */
  function leaveSearch({ key }) {
    if (key === "Enter" || key === "ArrowDown") redrawNow();
    if (key === "Enter" && found.length === 1) choose(found[0].path);
    else if (key === "Enter" || key === "ArrowDown")
      document.getElementById("device-tree")?.focus();
  }

  /** @param {number} index @param {string} chosen @param {number} focused */
  function item(index, chosen, focused) {
    const { node, open, place, of } = rows[index];
    const { path, device } = node;
    /** @param {any} event */
    function onclick({ target }) {
      active = path;
      // On a phone a folder's page would hide the tree in which one is looking for a device.
      const unfolds = target.closest(".twist") || !device;
      if (open !== undefined && unfolds) turn(path, !open);
      if (device ? open === undefined || !unfolds : !hole.isNarrow() && !target.closest(".twist"))
        choose(path);
    }
    return h(
      "div.branch",
      {
        key: path,
        id: `device-row-${index}`,
        role: "treeitem",
        class: { focused: index === focused, folder: !device },
        style: { ...hole.place(index), "--level": String(Math.min(node.level - 1, 8)) },
        title: path,
        "aria-level": node.level,
        "aria-posinset": place,
        "aria-setsize": of,
        "aria-expanded": open,
        "aria-selected": path === chosen,
        onclick,
      },
      h("span.twist", open !== undefined && icon(open ? "down" : "right")),
      h("span.name", node.name),
      " ",
      h("span.kind", device ? device.type : node.total.toLocaleString("en")),
      " ",
      device?.state === "retired" && h("span.badge.off", "retired"),
      marks(node.all, open === undefined && !node.children.length),
    );
  }

  /** @param {Map<string, Node>} nodes @param {string} chosen @param {boolean} complete */
  return (nodes, chosen, complete) => {
    const arrived = chosen !== revealed && nodes.has(chosen);
    if (arrived) {
      for (const { path } of lineage(nodes.get(chosen)?.parent)) turned.whole.set(path, true);
      [turns, revealed, active] = [turns + 1, chosen, chosen || active];
    }
    const result = sifted(nodes, search(), filter());
    [found, rows] = [result.found, flat(nodes.get(""), result.kept, turns)];
    const focused = Math.max(indexOf(rows, active), 0);
    if (arrived && chosen) hole.reveal(focused);
    // A screen reader follows the focused row, so that one stays when it is scrolled away.
    const drawn = [...new Set([...hole.range(rows.length), focused])].sort((a, b) => a - b);
    const clear = button("Clear the filter", { onclick: () => ask({ search: "", state: "" }) });
    return h(
      "section.card.finder",
      { "aria-label": "Find a device" },
      h(
        "div.filters",
        h("input", {
          type: "search",
          value: search(),
          placeholder: "Path, type or tag",
          autocapitalize: "off",
          spellcheck: "false",
          "aria-label": "Search devices",
          oninput: (event) => ask({ search: event.target.value }),
          onkeydown: leaveSearch,
        }),
        select({
          "aria-label": "State",
          options: Object.entries(FILTERS).map(([id, { label }]) => [id, label]),
          value: filter(),
          onchange: (state) => ask({ state }),
        }),
      ),
      rows.length
        ? h(
            "div.porthole",
            {
              ...hole.props,
              id: "device-tree",
              role: "tree",
              tabindex: 0,
              "aria-label": "Devices",
              "aria-activedescendant": `device-row-${focused}`,
              onkeydown,
            },
            h(
              "div",
              { role: "none", style: hole.whole(rows.length) },
              drawn.map((index) => item(index, chosen, focused)),
            ),
          )
        : complete &&
            empty("No device matches", "Imported signals are under Other series.", {
              icon: "search",
              action: clear,
            }),
      h("p.total", { role: "status" }, count(found.length, "device"), !complete && " so far…"),
    );
  };
}
