// Changing a board, with its tiles live beside their settings.

import {
  button,
  card,
  empty,
  formatAge,
  h,
  header,
  hidden,
  link,
  loaded,
  newKey,
  notice,
  redrawNow,
  stringify,
} from "../kit/index.js";
import { newTile } from "./drafts.js";
import { settings, textField, wholeField } from "./settings.js";
import { Sources } from "./sources.js";
import { create, followBoard, MAX_COLUMNS, MAX_HEIGHT, MAX_TILES, missing, save } from "./store.js";
import { grid, KINDS, titleOf } from "./tiles.js";

/** @typedef {import("./store.js").Board} Board */
/** @typedef {import("./store.js").Tile} Tile */

// A 1080p screen with more rows than this cannot be read from afar.
const WALL_ROWS = 6;
/** @type {Record<string, number[]>} */
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const HELP = "Drag a tile to move it. Or use the arrow keys on it, with Shift to change its size.";

const clamp = (/** @type {number} */ value, /** @type {number} */ most) =>
  Math.min(Math.max(value, 1), most);
const content = (/** @type {Board} */ { title, columns, tiles }) =>
  stringify([title, columns, tiles]);

/** @param {import("../kit/index.js").Page} page @param {string} name */
export function editPage(page, name) {
  const stored = followBoard(page, name);
  const sources = new Sources(page.signal);
  const [back, copyKey] = [link("boards", name), newKey()];
  /** @type {WeakMap<Tile, string>} */
  const keys = new WeakMap();
  const keyOf = (/** @type {Tile} */ tile) => keys.get(tile) ?? keys.set(tile, newKey()).get(tile);
  /** @type {Board} */
  let draft;
  /** @type {Tile | undefined} */
  let chosen;
  /** @type {Tile | undefined} */
  let dragged;
  let [saved, problem, spoken, loads, saving] = ["", "", "", 0, false];
  /** The problem is shown until the draft differs from this. */
  let refused = "";
  const changed = () => Boolean(draft) && content(draft) !== saved;
  page.unsaved = changed;

  /** @param {Board} board */
  function adopt(board) {
    draft = structuredClone(board);
    [saved, chosen, problem, loads] = [content(board), undefined, "", loads + 1];
  }

  /** @param {string} selector */
  function focus(selector) {
    redrawNow();
    /** @type {HTMLElement | null} */ (document.querySelector(selector))?.focus();
  }

  /** @param {Tile} tile @param {number} [at] */
  function add(tile, at = draft.tiles.length) {
    draft.tiles.splice(at, 0, tile);
    chosen = tile;
    focus(".board-settings input");
  }

  /** @param {Tile} tile @param {number} to */
  function move(tile, to) {
    const { tiles } = draft;
    const place = clamp(to + 1, tiles.length);
    tiles.splice(place - 1, 0, ...tiles.splice(tiles.indexOf(tile), 1));
    spoken = `${titleOf(tile)} is tile ${place} of ${tiles.length}.`;
  }

  /** @param {Tile} tile */
  function drop(tile) {
    const at = draft.tiles.indexOf(tile);
    draft.tiles.splice(at, 1);
    chosen = draft.tiles[at] ?? draft.tiles.at(-1);
    spoken = `${titleOf(tile)} is removed.`;
    focus(chosen ? ".board-cover[aria-pressed=true]" : ".board-adders button");
  }

  /** @param {Tile} tile @param {KeyboardEvent} event */
  function press(tile, event) {
    if (event.key === "Delete") return drop(tile);
    if (!Object.hasOwn(ARROWS, event.key) || event.altKey) return;
    event.preventDefault();
    const [across, down] = ARROWS[event.key];
    chosen = tile;
    if (!event.shiftKey) return move(tile, draft.tiles.indexOf(tile) + across + down);
    tile.width = clamp(Math.min(tile.width, draft.columns) + across, draft.columns);
    tile.height = clamp(tile.height + down, MAX_HEIGHT);
    spoken = `${tile.width} wide and ${tile.height} high.`;
  }

  /** @param {Tile} tile */
  const edit = (tile) => ({
    key: keyOf(tile),
    cover: h(
      "div.board-cover",
      {
        // Firefox does not drag a button element.
        role: "button",
        tabindex: 0,
        draggable: "true",
        "aria-pressed": tile === chosen,
        "aria-describedby": "board-help",
        onclick() {
          chosen = tile;
          redrawNow();
          document.querySelector(".board-settings")?.scrollIntoView({ block: "nearest" });
        },
        onkeydown(/** @type {KeyboardEvent} */ event) {
          if (event.key !== "Enter" && event.key !== " ") return press(tile, event);
          event.preventDefault();
          chosen = tile;
          focus(".board-settings input");
        },
        ondragstart() {
          chosen = dragged = tile;
        },
        ondragend() {
          dragged = undefined;
        },
        ondragover: (/** @type {Event} */ event) => dragged && event.preventDefault(),
        ondrop: () => dragged && move(dragged, draft.tiles.indexOf(tile)),
      },
      hidden(`Set up ${titleOf(tile)}`),
    ),
  });

  /** @param {(board: Board) => Promise<Board>} write */
  async function submit(write) {
    const wrong = document.querySelector(".board-panel :invalid");
    if (wrong) return void (/** @type {HTMLInputElement} */ (wrong).reportValidity());
    const tiles = draft.tiles.map((tile) => ({
      ...tile,
      width: Math.min(tile.width, draft.columns),
    }));
    [problem, saving] = ["", true];
    try {
      const board = await write({ ...draft, tiles });
      page.unsaved = undefined;
      page.go(link("boards", board.name));
    } catch (/** @type {any} */ error) {
      // The notice on the other's change says it better.
      if (error.status === 409) await stored.reload();
      problem = error.status === 409 ? "Not saved." : `Not saved: ${error.message}`;
      chosen = draft.tiles[Number(/^tile (\d+)/.exec(error.message)?.[1]) - 1] ?? chosen;
      [saving, refused] = [false, content(draft)];
    }
  }

  /** @param {Board | null} latest */
  function overtaken(latest) {
    if (saving || latest?.revision === draft.revision) return null;
    const asCopy = () => submit((board) => create(board, copyKey));
    const copy = button("Save mine as a new board", { onclick: asCopy });
    if (!latest) return [notice("warning", "Somebody has deleted this board."), h("div", copy)];
    const over = () => submit((board) => save({ ...board, revision: latest.revision }));
    return [
      notice(
        "warning",
        `${latest.author} saved this board ${formatAge(latest.updated)}, while you were editing. `,
        h("a", { href: back, target: "_blank" }, "See theirs in a new tab"),
      ),
      h(
        "div.actions",
        button("Take theirs", { onclick: () => adopt(latest) }),
        copy,
        button("Save mine over theirs", { onclick: over }),
      ),
    ];
  }

  /** @param {Tile} tile */
  function panel(tile) {
    const at = draft.tiles.indexOf(tile);
    /** @param {string} label @param {string} icon @param {() => any} onclick */
    const tool = (label, icon, onclick) =>
      button(label, { icon, iconOnly: true, kind: "quiet", onclick });
    const actions = [
      tool("Move earlier", "left", () => move(tile, at - 1)),
      tool("Move later", "right", () => move(tile, at + 1)),
      draft.tiles.length < MAX_TILES &&
        tool("Duplicate", "copy", () => add(structuredClone(tile), at + 1)),
      tool("Remove", "trash", () => drop(tile)),
    ];
    return card(
      {
        key: keyOf(tile),
        class: "board-settings",
        title: `${at + 1}. ${KINDS[tile.kind]}`,
        actions,
      },
      settings(tile, draft.columns),
    );
  }

  /** @param {Board | null} latest */
  function view(latest) {
    if (latest && (!draft || (latest.revision !== draft.revision && !changed()))) adopt(latest);
    if (!draft) return missing();
    page.title = draft.title;
    const { tiles, columns } = draft;
    const cells = tiles.reduce((sum, tile) => sum + Math.min(tile.width, columns) * tile.height, 0);
    const adders = Object.entries(KINDS).map(([kind, label]) =>
      button(label, {
        icon: "plus",
        "aria-label": `Add: ${label}`,
        disabled: tiles.length >= MAX_TILES,
        onclick: () => add(newTile(kind)),
      }),
    );
    const actions = [
      button("Cancel", { href: back }),
      button("Save", { kind: "primary", onclick: () => submit(save) }),
    ];
    return [
      header("Edit board", { about: changed() ? "Not saved yet" : "No change yet", actions }),
      problem && refused === content(draft) && notice("bad", problem),
      overtaken(latest),
      h(
        "div.board-editor",
        h(
          "div.stack",
          h("div.actions.board-adders", adders),
          tiles.length >= MAX_TILES && notice("info", `A board has at most ${MAX_TILES} tiles.`),
          cells > columns * WALL_ROWS &&
            notice("info", `Over ${WALL_ROWS} rows are hard to read on a wall. Add a column.`),
          grid(draft, sources, { edit }),
          tiles.length
            ? h("p.hint", { id: "board-help" }, HELP)
            : card({}, empty("No tile yet", "Add one with the buttons above.", { icon: "boards" })),
          h("p.visually-hidden", { role: "status" }, spoken),
        ),
        h(
          "div.stack.board-panel",
          card(
            { key: loads },
            h(
              "div.board-pair.uneven",
              textField("Board title", draft, "title", { required: true }),
              wholeField("Columns", draft, "columns", MAX_COLUMNS),
            ),
          ),
          chosen ? panel(chosen) : tiles.length > 0 && h("p.hint", "Choose a tile to set it up."),
        ),
      ),
    ];
  }

  return () => loaded(stored, view);
}
