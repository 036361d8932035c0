// Saved screens: `#/boards`, `#/boards/NAME`, and that with `/edit` or `/wall`.

import { may } from "../kit/index.js";

/** @param {import("../kit/index.js").Page} page */
export default async function open(page) {
  const [name, mode] = page.rest.split("/");
  if (!name) return (await import("./list.js")).listPage(page);
  page.frame = mode !== "wall";
  if (mode === "wall") return (await import("./wall.js")).wallPage(page, name);
  if (mode === "edit" && may("operate")) return (await import("./editor.js")).editPage(page, name);
  return (await import("./board.js")).boardPage(page, name);
}
