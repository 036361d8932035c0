// The versions of a process: what differs between two, and going back to one.

import { badge, button, card, field, h, hidden, loaded, may, select, time } from "../kit/index.js";
import { DEFINED, keep, processRoute } from "./orders.js";
import { coloured } from "./source.js";

const AT_FIRST = 20;
const MOST_LINES = 5000;
const KINDS = { "+": "added", "-": "removed" };

/** How many characters two lines share at their start, and at their end. */
function shared(a, b) {
  const most = Math.min(a.length, b.length);
  let [start, end] = [0, 0];
  while (start < most && a[start] === b[start]) start++;
  while (end < most - start && a.at(-1 - end) === b.at(-1 - end)) end++;
  // Whole words are easier to read, and half a surrogate pair cannot be read at all.
  start -= /[^\s,{[]*$/.exec(a.slice(Math.max(0, start - 80), start))?.[0].length ?? 0;
  end -= /^[^\s,}\]]*/.exec(a.slice(a.length - end))?.[0].length ?? 0;
  return [start, end];
}

/** The lines of a unified diff, each with its numbers and with the line that it replaces. */
function rowsOf(diff) {
  /** @type {{sign: string, text: string, old?: number, now?: number, other?: string}[]} */
  const rows = [];
  let [old, now] = [0, 0];
  for (const line of diff.split("\n").slice(2, -1)) {
    const [sign, text] = [line[0], line.slice(1)];
    if (sign === "@") {
      [old, now] = (/-(\d+).*?\+(\d+)/.exec(line) ?? []).slice(1).map(Number);
      if (rows.length || old > 1) rows.push({ sign, text: "" });
    } else if (sign !== "\\") {
      rows.push({
        sign,
        text,
        old: sign === "+" ? undefined : old++,
        now: sign === "-" ? undefined : now++,
      });
    }
  }
  for (const { 1: out, 2: into, index } of rows
    .map((row) => row.sign)
    .join("")
    .matchAll(/(-+)(\++)/g)) {
    for (let i = 0; out.length === into.length && i < out.length; i++) {
      const [a, b] = [rows[index + i], rows[index + out.length + i]];
      [a.other, b.other] = [b.text, a.text];
    }
  }
  return rows;
}

/** @param {string} diff A unified diff. */
export function difference(diff) {
  if (!diff) return h("p.muted.same", "The two texts are the same.");
  const rows = rowsOf(diff);
  /** @type {(row: any) => any} */
  const row = ({ sign, text, old, now, other }) => {
    if (sign === "@") return h("tr.gap", h("td", { colspan: 4 }, "⋯", hidden(" unchanged lines")));
    const [start, end] = other === undefined ? [] : shared(text, other);
    const words = start
      ? [
          text.slice(0, start),
          h("mark", text.slice(start, text.length - end)),
          text.slice(text.length - end),
        ]
      : coloured(text);
    const kind = KINDS[sign];
    return h(
      "tr",
      { class: kind },
      h("td.at", old),
      h("td.at", now),
      h("td.sign", kind && [sign === "-" ? "−" : sign, hidden(` ${kind}`)]),
      h("td", words),
    );
  };
  return h(
    "div",
    h(
      "table.process-diff",
      { "aria-label": "Changes" },
      h("tbody", rows.slice(0, MOST_LINES).map(row)),
    ),
    rows.length > MOST_LINES &&
      h("p.muted.same", "There is more. The command “lineshaft process diff” gives all of it."),
  );
}

/** @param {import("../kit/index.js").Page} page @param {import("../kit/index.js").Resource<any>} found */
export function versions(page, found) {
  const { name } = found.data.process;
  let shown = AT_FIRST;
  const fresh = { events: { types: DEFINED, paths: [`services/${name}`] } };
  const all = page.load(
    () => page.api.all(processRoute(name, "/versions"), "versions", {}, { limit: shown + 1 }),
    fresh,
  );
  const change = page.load(async (signal) => {
    const query = { from_version: page.query.get("from"), to_version: page.query.get("to") };
    const answer = await page.api.get(processRoute(name, "/diff"), query, { signal });
    return { ...answer, view: difference(answer.diff) };
  }, fresh);

  function compare(from, to) {
    page.setQuery({ tab: "versions", from: from || "", to });
    return change.reload();
  }

  async function rollBack(version) {
    const done = await keep({
      title: `Roll ${name} back to version ${version}?`,
      action: "Roll back",
      text: "Its text is saved as a new version, which new runs follow. Open runs keep theirs.",
      store: (message) => page.api.post(processRoute(name, "/roll-back"), { version, message }),
    });
    if (done) await Promise.all([found.reload(), all.reload(), compare("", "")]);
  }

  function showMore() {
    shown += 10 * AT_FIRST;
    return all.reload();
  }

  const item = ({ version, author, created, message, restores }, index) => {
    const named = (label) => ({ small: true, "aria-label": `${label} version ${version}` });
    return h(
      "li",
      { key: version, "aria-current": version === change.data?.to_version ? "true" : null },
      h(
        "div.row",
        h("strong", `Version ${version}`),
        !index && badge("latest"),
        restores > 0 && h("span.muted", `restores version ${restores}`),
      ),
      message && h("p.path", message),
      h("p.hint", `${author}, `, time(created)),
      h(
        "div.actions",
        button("Changes", { ...named("Changes in"), onclick: () => compare(version - 1, version) }),
        index > 0 &&
          may("configure") &&
          button("Roll back", { ...named("Roll back to"), onclick: () => rollBack(version) }),
      ),
    );
  };
  const list = (rows) => [
    h("ol.versions", rows.slice(0, shown).map(item)),
    rows.length > shown && h("div.more", button("Show older versions", { onclick: showMore })),
  ];

  function menus({ from_version: from, to_version: to }) {
    const numbers = new Set([...(all.data ?? []).map((each) => each.version), from, to]);
    const options = [...numbers].filter((n) => n).map((n) => [String(n), `Version ${n}`]);
    return h(
      "div.toolbar.compared",
      field(
        "From",
        select({
          options: from ? options : [["0", "Nothing"], ...options],
          value: from,
          onchange: (v) => compare(+v, to),
        }),
      ),
      field("To", select({ options, value: to, onchange: (v) => compare(from || to, v) })),
    );
  }

  return () =>
    h(
      "div.beside.reversed",
      card({ title: "Versions", flush: true }, loaded(all, list)),
      card(
        { title: "Changes", flush: true },
        loaded(change, (data) => [menus(data), data.view]),
      ),
    );
}
