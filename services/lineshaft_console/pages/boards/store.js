// Reading and saving boards.

import { api, button, empty, header, link } from "../kit/index.js";

/** @typedef {Record<string, any>} Tile */
/** @typedef {{title: string, columns: number, tiles: Tile[]} & Record<string, any>} Board */

export const [MAX_TILES, MAX_COLUMNS, MAX_HEIGHT, MAX_TEXT] = [48, 12, 6, 100];
export const BACK = { href: link("boards"), label: "Boards" };
export const FRESH = { events: { types: ["board.*"] }, every: 300 };

const route = (/** @type {string} */ name) => `/v1/boards/${encodeURIComponent(name)}`;

/**
 * Follows a board, which is null while there is none of that name.
 * @param {import("../kit/index.js").Page} page @param {string} name
 * @returns {import("../kit/index.js").Resource<Board | null>}
 */
export function followBoard(page, name) {
  const read = (/** @type {AbortSignal} */ signal) =>
    page.api.get(route(name), {}, { signal }).catch((error) => {
      if (error.status === 404 || error.status === 400) return null;
      throw error;
    });
  return page.load(read, FRESH);
}

/** @param {Board} board @returns {Promise<Board>} */
export function save({ name, title, columns, tiles, revision }) {
  return api.put(route(name), { title, columns, tiles, revision });
}

/** The name follows from the key, so a repeat makes no second board. */
export function create(/** @type {Board} */ board, /** @type {string} */ key) {
  const plain = board.title.toLowerCase().normalize("NFKD").replace(/\p{M}/gu, "");
  const stem = (plain.match(/[a-z\d]+/g) ?? ["board"]).join("-").slice(0, 30);
  return save({ ...board, name: `${stem}-${key.slice(0, 4)}`, revision: 0 });
}

/** @param {Board} board */
export function remove({ name, revision }) {
  return api.delete(route(name), { query: { revision } });
}

export function missing() {
  const action = button("See all boards", { href: BACK.href });
  return [
    header("No such board"),
    empty("This board does not exist", "It may have been deleted.", { icon: "boards", action }),
  ];
}
