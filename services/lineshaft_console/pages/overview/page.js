// What is wrong, at a glance.

import { summary } from "../events/summary.js";
import {
  button,
  card,
  connection,
  count,
  h,
  header,
  icon,
  link,
  loaded,
  may,
  time,
} from "../kit/index.js";
import { parts } from "./parts.js";

/** @typedef {import("./parts.js").Part & {found?: import("./parts.js").Report}} Looked */

const SHOWN = 5;
const RECENT = 6;

/** @param {import("../kit/index.js").Page} page */
export default function open(page) {
  const all = parts(page);
  const recent = page.load(() => page.api.get("/v1/events", { last: RECENT }), { every: 10 });
  let used = false;
  const unused = page.load(async () => !(used ||= await hasAnything(page)), {
    events: { types: ["device.online"] },
    every: 10,
  });
  // A call that is settled is told as any other that has ended, and those can be very many.
  const calls = /** @type {Looked} */ (all.find((part) => part.title === "Calls to settle"))
    .resource;
  const timer = setInterval(() => calls.data?.length && calls.refresh(), 5000);
  page.signal.addEventListener("abort", () => clearInterval(timer));

  return () => {
    /** @type {Looked[]} */
    const looked = all.map((part) => {
      const { data, error } = part.resource;
      return {
        ...part,
        found: data && (!error || connection.stale) ? part.report(data) : undefined,
      };
    });
    const wrong = looked.filter((part) => part.found?.findings.length);
    return [
      header("Overview", { about: h("p", { role: "status" }, verdict(looked, wrong)) }),
      unused.data && welcome(),
      h("ul.tiles", looked.map(tile)),
      wrong.length > 0 && h("div.findings", wrong.map(findings)),
      card(
        {
          title: "Latest events",
          flush: true,
          actions: h("a", { href: link("events") }, "All events"),
        },
        loaded(recent, ({ events }) => h("ul.lines.recent", events.toReversed().map(event))),
      ),
    ];
  };
}

/** Whether a device or a series exists. @param {import("../kit/index.js").Page} page */
async function hasAnything({ api }) {
  const [sign] = (await api.get("/v1/events", { type: "device.*", last: 3 })).events.filter(
    (each) => each.source !== "services",
  );
  if (sign) return true;
  const { devices } = await api.get("/v1/devices", { page_size: 2 });
  if (devices.some((each) => each.path !== "services" || each.operations.length)) return true;
  return (await api.get("/v1/latest", { path: "#" })).samples.length > 0;
}

/** @param {Looked[]} looked @param {Looked[]} wrong */
function verdict(looked, wrong) {
  if (connection.stale) return "This is how it was when the link was lost.";
  const failed = looked.filter((part) => part.resource.error).length;
  const total = wrong.reduce((sum, part) => sum + (part.found?.findings.length ?? 0), 0);
  const words = [
    total && `${count(total, "thing needs", "things need")} attention.`,
    failed && `${count(failed, "part")} cannot be checked.`,
  ].filter(Boolean);
  if (words.length) return words.join(" ");
  return looked.every((part) => part.found)
    ? [icon("ok"), " Nothing needs attention."]
    : "Checking…";
}

/** @param {Looked} part */
function tile({ title, icon: name, href, found, resource: { error } }) {
  const number = found?.findings.length;
  const tone = number ? (found.tone ?? "warning") : !found && error && "unread";
  const shape = { warning: "warning", bad: "warning", waiting: "clock", unread: "unlink" }[
    tone || ""
  ];
  return h(
    "li",
    { key: title },
    h(
      href ? "a.card.tile" : "div.card.tile",
      { href, class: tone },
      h("span.name", icon(name), title),
      " ",
      h(
        "strong",
        found ? `${number?.toLocaleString("en")}${found.more ? "+" : ""}` : error ? "?" : "…",
        tone && icon(shape ?? tone),
      ),
      " ",
      h("span.note", found ? found.note : error?.message),
    ),
  );
}

/** @param {Looked} part */
function findings({ title, href, found }) {
  const all = found?.findings ?? [];
  const line = (
    /** @type {import("./parts.js").Finding} */ { key, mark, name, href, text, when },
  ) =>
    h(
      "li",
      { key },
      h("span.mark", mark),
      h("div.grow", h(href ? "a.path" : "span.path", { href }, name), h("p.muted", text)),
      h("span.when", when),
    );
  const actions =
    href &&
    all.length > SHOWN &&
    h("a", { href }, `${(all.length - SHOWN).toLocaleString("en")} more`);
  return card(
    { key: title, title, actions, flush: true },
    h("ul.lines", all.slice(0, SHOWN).map(line)),
  );
}

/** @param {any} each */
function event(each) {
  return h(
    "li",
    { key: each.id },
    h("span.when", time(each.time)),
    h("span.type", each.type),
    h("span.source", each.source),
    h("span.summary.muted", summary(each.data)),
  );
}

function welcome() {
  /** @param {string} title @param {any} text @param {any} [action] */
  const step = (title, text, action) =>
    h("div.stack", h("h3", title), h("p.muted", text), action && h("div", action));
  const admin = may("configure");
  return card(
    { title: "Nothing is connected yet" },
    h(
      "div.steps",
      step(
        "Connect a machine",
        `Give its address, see its live values, and save.${admin ? "" : " That takes an admin."}`,
        admin &&
          button("Connect a device", {
            href: link("connect", "new"),
            icon: "connect",
            kind: "primary",
          }),
      ),
      step(
        "Bring in a recording",
        "Import a file of past values, and look at it as a trend.",
        button("Import", { href: link("import"), icon: "upload" }),
      ),
      step("Try a simulated plant", [
        "Run ",
        h("code", "lineshaft demo"),
        " in a terminal, and open the link that it prints.",
      ]),
    ),
  );
}
