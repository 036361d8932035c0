// Connect: `#/connect` lists the connections, and `new`, `edit/PATH` and `show/PATH` follow it.

import { empty, header, may } from "../kit/index.js";
import { editor } from "./editor.js";
import { listing, showing } from "./saved.js";

/** @param {import("../kit/index.js").Page} page */
export default function open(page) {
  if (!may("administer")) {
    const why = "Connecting a device takes the role admin. Ask someone who has it.";
    return () => [header("Connect"), empty("This is for admins", why, { icon: "lock" })];
  }
  const [, verb, path] = /^([^/]*)\/?(.*)$/s.exec(page.rest) ?? [];
  if (verb === "new") return editor(page, "");
  if (verb === "edit" && path) return editor(page, path);
  return verb === "show" && path ? showing(page, path) : listing(page);
}
