// One board, live, with what can be done to it.

import { button, card, confirm, empty, header, link, loaded, may } from "../kit/index.js";
import { askTitle } from "./questions.js";
import { Sources } from "./sources.js";
import { BACK, create, followBoard, MAX_TEXT, missing, remove, save } from "./store.js";
import { grid } from "./tiles.js";

/** @typedef {import("./store.js").Board} Board */

/** @param {import("../kit/index.js").Page} page @param {string} name */
export function boardPage(page, name) {
  const stored = followBoard(page, name);
  const sources = new Sources(page.signal);
  const editor = link("boards", `${name}/edit`);

  /** @param {Board} board */
  async function rename(board) {
    // The tiles stay as they are by now, but a title that another has given is not overwritten.
    const base = () => (stored.data?.title === board.title ? stored.data : board);
    await askTitle("Rename this board", "Rename", board.title, (title) =>
      save({ ...base(), title }),
    );
    await stored.reload();
  }

  /** @param {Board} board */
  async function copy(board) {
    const suggested = [...`Copy of ${board.title}`].slice(0, MAX_TEXT).join("");
    const made = await askTitle("Copy this board", "Copy", suggested, (title, key) =>
      create({ ...board, title }, key),
    );
    if (made) page.go(link("boards", made.name));
  }

  /** @param {Board} board */
  async function discard(board) {
    const text = "Each wall that shows it loses it. This cannot be undone.";
    const question = { title: `Delete ${board.title}?`, text, action: "Delete", danger: true };
    if (await confirm({ ...question, onsubmit: () => remove(board) })) page.go(BACK.href);
  }

  /** @param {Board | null} board */
  function view(board) {
    if (!board) return missing();
    page.title = board.title;
    const actions = [
      may("operate") && [
        button("Delete", { kind: "quiet", onclick: () => discard(board) }),
        button("Copy", { kind: "quiet", onclick: () => copy(board) }),
        button("Rename", { kind: "quiet", onclick: () => rename(board) }),
        button("Edit", { icon: "edit", href: editor }),
      ],
      button("Wall", { kind: "primary", icon: "expand", href: link("boards", `${name}/wall`) }),
    ];
    const action = may("operate") && button("Add tiles", { href: editor });
    const text = "An operator adds gauges, trends and states to it.";
    return [
      header(board.title, { back: BACK, actions }),
      board.tiles.length
        ? grid(board, sources)
        : card({}, empty("This board is empty", text, { icon: "boards", action })),
    ];
  }

  return () => loaded(stored, view);
}
