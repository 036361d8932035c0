// Editing a process, with its checks and its diagram beside the text.

import { button, card, dialog, empty, h, header, link, may, notice, toast } from "../kit/index.js";
import { checker, findings, save, verdict } from "./checks.js";
import { diagramCard } from "./diagram.js";
import { processRoute } from "./orders.js";
import { rehearsal } from "./rehearsal.js";
import { goTo, source } from "./source.js";
import { difference } from "./versions.js";

const AREA = "process-text";
const FIRST_TEXT = `process: my_process
description: Says hello after a moment.
inputs:
  who: {type: string, default: world}
steps:
  - wait: 2s
  - emit: hello.said
    with: {to: "\${who}"}
`;

/** @param {import("../kit/index.js").Page} page */
export function newProcessPage(page) {
  page.title = "New process";
  const view = editor(page);
  return () => [
    header(page.title, { back: { href: link("processes"), label: "Processes" } }),
    view(),
  ];
}

/**
 * @param {import("../kit/index.js").Page} page
 * @param {import("../kit/index.js").Resource<any>} [found] The stored process, kept fresh.
 */
export function editor(page, found) {
  /** The version from which the text was edited. */
  let base = found?.data.process;
  let text = base?.text ?? FIRST_TEXT;
  let [saved, saving] = [text, false];
  const writable = may("operate");
  const checks = checker(page.signal);
  const trial = rehearsal(page, () => text);
  page.unsaved = () => text !== saved;
  if (writable) checks.see(text);

  /** @param {string} typed */
  function change(typed) {
    text = typed;
    if (writable) checks.see(text);
  }

  /** @param {Record<string, any>} version */
  function take(version) {
    [base, saved] = [version, version.text];
    change(version.text);
  }

  async function store() {
    if (saving || (base && text === saved)) return;
    saving = true;
    const stored = await save(checks, base, found?.reload).finally(() => (saving = false));
    if (!stored) return;
    const own = stored.find((each) => each.name === base?.name);
    saved = text;
    if (!own) return page.go(link("processes", stored[0].name));
    take(own);
    await found?.reload();
  }

  /** Somebody else has saved meanwhile. Only who has seen that change may save over it. */
  async function compare(latest) {
    const versions = { from_version: base.version, to_version: latest.version };
    const { diff } = await page.api.get(processRoute(base.name, "/diff"), versions);
    const body = (close) => [
      h(
        "p",
        "Your text lacks these changes. Copy in what you want to keep: saving replaces the rest.",
      ),
      difference(diff),
      h("div", button("Drop my changes and take theirs", { onclick: () => close("theirs") })),
    ];
    const choice = await dialog({
      title: `What ${latest.author} has changed`,
      body,
      action: "Go on with my text",
      wide: true,
    });
    if (choice === "theirs") take(latest);
    else if (choice) [base, saved] = [latest, latest.text];
  }

  function onkeydown(event) {
    if (event.key !== "s" || !(event.ctrlKey || event.metaKey) || !may("configure")) return;
    event.preventDefault();
    return store().catch(toast);
  }

  return () => {
    const latest = found?.data.process;
    if (latest?.version > base?.version && [saved, latest.text].includes(text)) take(latest);
    const diagram = checks.diagram ?? found?.data.diagram;
    const unread = checks.text !== undefined && !checks.names.length;
    const actions = writable && [
      text !== saved && h("span.muted", "Not saved"),
      verdict(checks),
      may("configure")
        ? button("Save", {
            kind: "primary",
            small: true,
            disabled: Boolean(base) && text === saved,
            onclick: store,
          })
        : h("span.muted", "Only an administrator can save."),
    ];
    return [
      latest?.version > base?.version &&
        notice(
          "warning",
          `${latest.author} has saved version ${latest.version} while you were editing version ${base.version}.`,
          button("See what changed", { small: true, onclick: () => compare(latest) }),
        ),
      h(
        "div.halves",
        { onkeydown },
        card(
          { title: base ? `Version ${base.version}` : "Text", actions, flush: true },
          source({
            text,
            id: AREA,
            label: "The process as YAML",
            marks: checks.marks,
            oninput: writable ? change : undefined,
          }),
          findings(checks, (mark) => goTo(AREA, mark)),
        ),
        diagram
          ? diagramCard({
              diagram,
              label: "Diagram of the text",
              note: unread ? "as last readable" : "",
            })
          : card(
              { title: "Diagram" },
              empty("No diagram yet", "It appears once the text can be read."),
            ),
      ),
      writable && diagram?.nodes.some((node) => node.kind === "trigger") && trial(),
    ];
  };
}
