// All boards, and the two ways to a new one.

import {
  age,
  button,
  card,
  empty,
  field,
  h,
  header,
  link,
  loaded,
  may,
  newKey,
  picker,
  table,
  toast,
} from "../kit/index.js";
import { fromDevice } from "./drafts.js";
import { askTitle } from "./questions.js";
import { create, FRESH } from "./store.js";

/** @typedef {import("./store.js").Board} Board */

/** @param {import("../kit/index.js").Page} page */
export function listPage(page) {
  const boards = page.load(() => page.api.get("/v1/boards"), FRESH);
  const key = newKey();

  async function blank() {
    const made = await askTitle("New board", "Create", "", (title, own) =>
      create({ title, columns: 4, tiles: [] }, own),
    );
    if (made) page.go(link("boards", `${made.name}/edit`));
  }

  /** @param {string} path @param {any} choice */
  async function ofDevice(path, choice) {
    try {
      if (!choice?.device) throw new Error(`There is no device ${path}. Choose one of the list.`);
      page.go(link("boards", (await create(fromDevice(choice.device), key)).name));
    } catch (/** @type {any} */ error) {
      toast(error);
    }
  }

  /** @type {import("../kit/widgets.js").Column<Board>[]} */
  const columns = [
    {
      title: "Board",
      class: "main",
      cell: (board) => h("a.path", { href: link("boards", board.name) }, board.title),
    },
    { title: "Saved", cell: (board) => h("span", age(board.updated), ` by ${board.author}`) },
    {
      title: "Wall",
      class: "controls",
      cell: ({ name, title }) =>
        button("Wall", {
          small: true,
          icon: "expand",
          href: link("boards", `${name}/wall`),
          "aria-label": `Wall: ${title}`,
        }),
    },
  ];
  const next = may("operate")
    ? "Choose a device above, or start with an empty board."
    : "An operator or an admin can make one.";
  /** @param {{boards: Board[]}} answer */
  const list = ({ boards: rows }) =>
    rows.length
      ? table({ label: "Boards", columns, rows, key: (board) => board.name })
      : empty("No board yet", `A board shows live values beside a machine. ${next}`, {
          icon: "boards",
        });
  const label = "Make a board from a device";
  const filter = (/** @type {{path: string}} */ { path }) => path !== "services";
  return () => [
    header("Boards", {
      actions:
        may("operate") && button("New board", { kind: "primary", icon: "plus", onclick: blank }),
    }),
    may("operate") &&
      field(label, picker({ label, kinds: ["device"], filter, onpick: ofDevice }), {
        class: "board-maker",
      }),
    card({ flush: true }, loaded(boards, list)),
  ];
}
