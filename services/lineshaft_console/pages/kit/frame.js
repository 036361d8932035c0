// What stands around every page.

import { alarms, audible, PRIORITIES, unseen } from "./alarms.js";
import { dialog } from "./dialogs.js";
import { icon } from "./icons.js";
import { connection, reconnect } from "./live.js";
import { PAGES, page, route } from "./router.js";
import { session } from "./session.js";
import { applyTheme, choose, setting } from "./settings.js";
import { formatTime, now, zones } from "./time.js";
import { h } from "./view.js";
import { button, count, failure, field, hidden, select } from "./widgets.js";

let menuOpen = false;
/** @type {WeakSet<object>} */
const reported = new WeakSet();

export function brand() {
  return h("a.brand", { href: "/#/" }, icon("logo"), "Lineshaft");
}

function tally() {
  const standing = alarms.data?.alarms.filter(audible) ?? [];
  const fresh = standing.filter(unseen);
  const priority = PRIORITIES.find((each) => standing.some((alarm) => alarm.priority === each));
  return { standing: standing.length, fresh: fresh.length, priority };
}

function alarmCount() {
  if (alarms.error)
    return h("span.tally", { title: "Alarms cannot be read" }, "?", hidden(" unknown"));
  const { standing, fresh, priority } = tally();
  if (!priority) return null;
  const words = `${count(standing, "alarm")}, ${fresh} not acknowledged, up to ${priority}`;
  return h(
    "span.tally",
    { class: [priority, { fresh }], title: words },
    icon(priority),
    h("span", { "aria-hidden": true }, standing),
    hidden(`: ${words}`),
  );
}

/** @param {() => Promise<void>} signOut */
function preferences(signOut) {
  const { plant, browser } = zones();
  const body = () => [
    h(
      "p",
      "Signed in as ",
      h("strong", session.identity?.name),
      `, with the role ${session.identity?.role}.`,
    ),
    field(
      "Theme",
      select({
        value: setting("theme") ?? "system",
        options: [
          ["system", "As the system"],
          ["light", "Light"],
          ["dark", "Dark"],
        ],
        onchange(theme) {
          choose("theme", theme);
          applyTheme();
          dispatchEvent(new Event("themechange"));
        },
      }),
    ),
    field(
      "Time zone",
      select({
        value: setting("zone") ?? "plant",
        options: [
          ["plant", `The plant's: ${plant}`],
          ["browser", `This browser's: ${browser}`],
          ["utc", "UTC"],
        ],
        onchange: (zone) => choose("zone", zone),
      }),
    ),
    h("div", button("Sign out", { icon: "leave", onclick: signOut })),
  ];
  const before = setting("zone");
  dialog({ title: "Preferences", body }).then(() => {
    if (page && setting("zone") !== before && !page.unsaved?.()) route({ anew: true });
  });
}

/** @param {() => Promise<void>} signOut */
function sidebar(signOut) {
  const { name, role } = session.identity ?? {};
  const close = () => {
    menuOpen = false;
  };
  const entry = (/** @type {string[]} */ [id, label]) =>
    h(
      "a",
      { href: `#/${id}`, "aria-current": page?.name === id ? "page" : null, onclick: close },
      icon(id),
      h("span", label),
      id === "alarms" && alarmCount(),
    );
  return h(
    "header.sidebar",
    {
      class: { open: menuOpen },
      onkeydown: (/** @type {KeyboardEvent} */ event) => event.key === "Escape" && close(),
    },
    h(
      "div.top",
      brand(),
      h(
        "a.button.quiet.narrow-only",
        { href: "#/alarms", onclick: close },
        icon("alarms"),
        hidden("Alarms"),
        alarmCount(),
      ),
      button("Menu", {
        icon: menuOpen ? "x" : "menu",
        iconOnly: true,
        kind: "quiet",
        class: "narrow-only",
        "aria-expanded": menuOpen,
        onclick: () => {
          menuOpen = !menuOpen;
        },
      }),
    ),
    h("nav", { "aria-label": "Pages" }, Object.entries(PAGES).map(entry)),
    h(
      "div.bottom",
      h("a", { href: "/docs" }, icon("code"), h("span", "HTTP API")),
      h(
        "button",
        { type: "button", onclick: () => preferences(signOut) },
        icon("user"),
        h("span.who", name, name !== role && [" ", h("small", role)]),
        hidden(": preferences"),
      ),
      h(
        "p.clock",
        icon(connection.stale ? "unlink" : "dot"),
        connection.stale ? "No link" : "Live",
        h("span", formatTime(now(), { date: false })),
      ),
    ),
  );
}

function banner() {
  const since = formatTime(connection.since, { date: "auto" });
  return h(
    "div.banner",
    { role: "alert" },
    icon("unlink"),
    h(
      "span",
      h("strong", `No link to the server since ${since}.`),
      " All on this page is stale. ",
      connection.reason,
    ),
    button("Try now", { small: true, onclick: reconnect }),
  );
}

function content() {
  try {
    return page?.view();
  } catch (error) {
    if (page && !reported.has(page)) reportError(error);
    if (page) reported.add(page);
    return failure(new Error(`This page has a fault: ${error}`), () => location.reload());
  }
}

let opened = 0;
/** @type {unknown} */
let shown;

/** @param {() => Promise<void>} signOut */
export function frame(signOut) {
  if (shown !== page) [shown, opened] = [page, opened + 1];
  const drawn = content();
  const title = `${connection.stale ? "(stale) " : ""}${page?.title} · Lineshaft`;
  if (page && document.title !== title) document.title = title;
  const skip = (/** @type {Event} */ event) => {
    event.preventDefault();
    document.querySelector("main")?.focus();
  };
  return h(
    "div.frame",
    { class: { bare: !page?.frame, "link-lost": connection.stale } },
    page?.frame && [
      h("a.skip", { href: "#main", onclick: skip }, "Skip to the content"),
      sidebar(signOut),
    ],
    h(
      "main",
      { id: "main", tabindex: -1 },
      connection.stale && banner(),
      h("div.page", { key: opened, class: `page-${page?.name}` }, drawn),
    ),
  );
}
