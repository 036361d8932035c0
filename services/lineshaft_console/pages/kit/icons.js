// Line drawings on a grid of 24, and the filled shapes that stand for states.

import { h } from "./view.js";

const RING = "M12 3a9 9 0 1 0 0 18a9 9 0 0 0 0-18";

/** @type {Record<string, string>} */
const LINES = {
  overview: "M4 4h7v9H4zM15 4h5v5h-5zM15 13h5v7h-5zM4 17h7v3H4z",
  devices: "M7 7h10v10H7zM10 3v4M14 3v4M10 17v4M14 17v4M3 10h4M3 14h4M17 10h4M17 14h4",
  connect: "M9 3v5M15 3v5M6 8h12v3a6 6 0 0 1-12 0zM12 17v4",
  trends: "M4 4v16h16M7 15l4-5l3 3l6-7",
  boards: "M3 5h18v11H3zM9 20h6M12 16v4",
  alarms: "M4 17h16l-2-3v-4a6 6 0 0 0-12 0v4zM10 20.5h4",
  events: "M9 6h11M9 12h11M9 18h11M4 6h1M4 12h1M4 18h1",
  processes: "M3 4h8v6H3zM13 14h8v6h-8zM7 10v7h6M11 7h6v7",
  tasks: "M8 5H5v16h14V5h-3M8 3h8v4H8zM9 14l2 2l4-4",
  code: "M8 7l-5 5l5 5M16 7l5 5l-5 5M13.5 5l-3 14",
  search: "M10.5 4a6.5 6.5 0 1 0 0 13a6.5 6.5 0 0 0 0-13M15.5 15.5L20 20",
  check: "M5 12.5l4.5 4.5L19 7",
  x: "M6 6l12 12M18 6L6 18",
  plus: "M12 5v14M5 12h14",
  minus: "M5 12h14",
  menu: "M4 6h16M4 12h16M4 18h16",
  more: "M5 12h.5M12 12h.5M19 12h.5",
  left: "M15 6l-6 6l6 6",
  right: "M9 6l6 6l-6 6",
  up: "M6 15l6-6l6 6",
  down: "M6 9l6 6l6-6",
  play: "M7 5l12 7l-12 7z",
  pause: "M8 5v14M16 5v14",
  stop: "M6 6h12v12H6z",
  edit: "M4 20l1-4L16 5l3 3L8 19zM14 7l3 3",
  trash: "M4 7h16M9 7V4h6v3M6 7l1 13h10l1-13M10 11v5M14 11v5",
  copy: "M9 9h11v11H9zM5 15H4V4h11v1",
  download: "M12 4v11M7 11l5 5l5-5M5 20h14",
  upload: "M12 16V5M7 9l5-5l5 5M5 20h14",
  link: "M10 14l4-4M11 7l1.5-1.5a4.2 4.2 0 0 1 6 6L17 13M13 17l-1.5 1.5a4.2 4.2 0 0 1-6-6L7 11",
  unlink: "M11 7l1.5-1.5a4.2 4.2 0 0 1 6 6L17 13M13 17l-1.5 1.5a4.2 4.2 0 0 1-6-6L7 11M4 4l16 16",
  refresh: "M20 12a8 8 0 1 1-2.5-5.8L20 9M20 4v5h-5",
  expand: "M4 9V4h5M15 4h5v5M20 15v5h-5M9 20H4v-5",
  filter: "M4 5h16l-6 8v6l-4-2v-4z",
  calendar: "M4 6h16v14H4zM4 10h16M8 3v4M16 3v4",
  clock: `${RING}M12 7v5l3 2`,
  info: `${RING}M12 11v5M12 8v.1`,
  help: `${RING}M9.5 9.5a2.5 2.5 0 1 1 3.5 2.3c-.7.4-1 .9-1 1.7M12 16.5v.1`,
  ok: `${RING}M8 12.5l3 3l5-6`,
  warning: "M12 4l9.5 16h-19zM12 10v4M12 17v.1",
  user: "M12 4a4 4 0 1 0 0 8a4 4 0 0 0 0-8M4.5 20a7.5 6 0 0 1 15 0",
  leave: "M10 4H5v16h5M15 8l4 4l-4 4M19 12H9",
  lock: "M6 11h12v9H6zM8.5 11V8a3.5 3.5 0 0 1 7 0v3",
  shelf: "M3 5h18v4H3zM5 9v11h14V9M10 13h4",
  logo: "M2 7h20M8 3.5a3.5 3.5 0 1 0 0 7a3.5 3.5 0 0 0 0-7M4.5 7l1 11a2.5 2.5 0 0 0 5 0l1-11M17 4v11M14.5 15h5v5h-5z",
};

/** @type {Record<string, string>} */
const SHAPES = {
  critical: "M12 1l11 11l-11 11L1 12z",
  high: "M12 2l11 19H1z",
  medium: "M3 3h18v18H3z",
  low: "M1 3h22L12 22z",
  dot: "M12 6a6 6 0 1 0 0 12a6 6 0 0 0 0-12",
};

/**
 * A name from above, or the data of a path of your own. It is decoration: put a word beside it.
 * @param {string} name
 */
export function icon(name) {
  const filled = Object.hasOwn(SHAPES, name);
  const d = filled ? SHAPES[name] : (LINES[name] ?? (name.startsWith("M") ? name : RING));
  return h(
    "svg.icon",
    { class: { filled }, viewBox: "0 0 24 24", "aria-hidden": true },
    h("path", { d }),
  );
}
