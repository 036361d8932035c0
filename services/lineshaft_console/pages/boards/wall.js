// A board for a screen that nobody touches: it fills the window, and follows edits by itself.

import {
  button,
  connection,
  empty,
  formatTime,
  h,
  icon,
  link,
  loaded,
  now,
  wall,
} from "../kit/index.js";
import { Sources } from "./sources.js";
import { followBoard } from "./store.js";
import { grid } from "./tiles.js";

const CONTROLS_MS = 4000;

/** Only a secure page, such as one on localhost, may keep a screen from sleeping. */
function keepAwake(/** @type {AbortSignal} */ signal) {
  /** @type {WakeLockSentinel | undefined} */
  let lock;
  async function ask() {
    lock = await navigator.wakeLock?.request("screen").catch(() => undefined);
    if (signal.aborted) lock?.release();
  }
  document.addEventListener("visibilitychange", () => document.hidden || ask(), { signal });
  signal.addEventListener("abort", () => lock?.release());
  ask();
}

/** @param {import("../kit/index.js").Page} page @param {string} name */
export function wallPage(page, name) {
  const stored = followBoard(page, name);
  const sources = new Sources(page.signal);
  let touched = performance.now();
  const touch = () => {
    touched = performance.now();
  };
  keepAwake(page.signal);
  page.signal.addEventListener(
    "abort",
    () => document.fullscreenElement && document.exitFullscreen(),
  );

  /** @param {import("./store.js").Board | null} board */
  function tiles(board) {
    if (board?.tiles.length) return grid(board, sources, { wall: true });
    sources.want([]);
    return board
      ? empty("This board is empty", "Its tiles appear here once they are saved.", {
          icon: "boards",
        })
      : empty("This board does not exist", "It may have been deleted.", { icon: "boards" });
  }

  return () => {
    const title = stored.data?.title ?? name;
    const since = formatTime(connection.since, { date: "auto" });
    page.title = title;
    return h(
      "div.board-wall",
      {
        class: { lost: connection.stale, idle: performance.now() - touched > CONTROLS_MS },
        onpointermove: touch,
        onpointerdown: touch,
      },
      h(
        "header",
        h("h1", title),
        h(
          "div.actions",
          document.fullscreenEnabled &&
            !document.fullscreenElement &&
            button("Full screen", {
              icon: "expand",
              onclick: () => document.documentElement.requestFullscreen(),
            }),
          button("Leave", { icon: "x", href: link("boards", name) }),
        ),
        h(
          "p.board-clock",
          h("small", wall(now()).slice(0, 10)),
          " ",
          formatTime(now(), { date: false }),
        ),
      ),
      connection.stale &&
        h("p.board-lost", { role: "alert" }, icon("unlink"), `NOT LIVE. No link since ${since}`),
      loaded(stored, tiles),
    );
  };
}
