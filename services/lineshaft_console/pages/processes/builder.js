// A when-then rule from menus.

import {
  button,
  card,
  field,
  h,
  header,
  link,
  may,
  newKey,
  redrawNow,
  select,
  tabs,
} from "../kit/index.js";
import { checker, findings, save, verdict } from "./checks.js";
import { THEN, WHEN } from "./clauses.js";
import { choice, text } from "./questions.js";
import { rehearsal } from "./rehearsal.js";
import { ruleText } from "./rule.js";
import { source } from "./source.js";

const MOST_ACTIONS = 20;
/** The types that are suggested are those of so many of the newest events. */
const RECENT_EVENTS = 1000;
const NAME = /^[\p{L}\p{N}_][\p{L}\p{N}_.@-]{0,99}$/u;
const IF_RUNNING = [
  ["skip", "Skip the new firing"],
  ["queue", "Run it afterwards"],
  ["start", "Run both at once"],
  ["replace", "Abort the old run"],
];

/** @param {import("../kit/index.js").Page} page */
export function builderPage(page) {
  page.title = "New rule";
  const processes = page.load(
    async () => (await page.api.get("/v1/processes")).processes.map((each) => each.name),
    {},
  );
  const types = page.load(async () => {
    const { events } = await page.api.get("/v1/events", { last: RECENT_EVENTS, allow_stale: true });
    return [...new Set(events.map((event) => event.type))].sort();
  }, {});
  const known = { types: () => types.data ?? [], processes: () => processes.data ?? [] };

  const triggers = Object.fromEntries(
    Object.entries(WHEN).map(([kind, { make }]) => [kind, make(known)]),
  );
  const action = (kind, key = newKey()) => ({ kind, key, clause: THEN[kind].make(known) });
  const actions = [action("call")];
  let when = "signal";
  const name = text("Name", {
    placeholder: "oven_too_hot",
    fault(value) {
      if (known.processes().includes(value)) return "A process has this name already.";
      return !NAME.test(value) && "Use letters, digits and _ - . with no spaces.";
    },
  });
  const description = text("Description", { optional: true });
  // Skipping unasked could drop a stop for a second machine while the run for the first is open.
  const ifRunning = choice("If it fires while it is still running", () => IF_RUNNING, "start");

  const clauses = () =>
    [triggers[when], ...actions.map((each) => each.clause)].flatMap((each) => each.questions());
  const yaml = () =>
    ruleText({
      name: name.complete() ? name.value : "new_rule",
      description: description.value,
      when: { kind: when, ...triggers[when].read() },
      actions: actions.map(({ kind, clause }) => ({ kind, ...clause.read() })),
      ifRunning: ifRunning.value,
    });
  const checks = checker(page.signal);
  const ready = () => clauses().every((each) => each.insist());
  const trial = rehearsal(page, yaml, ready);
  let saved = yaml();
  page.unsaved = () => yaml() !== saved;

  async function store() {
    if (!ready() || !name.insist()) return;
    checks.see(yaml());
    const stored = await save(checks);
    if (!stored) return;
    saved = yaml();
    page.go(link("processes", stored[0].name));
  }

  /** Does something to the list of actions, and puts the focus on the one at `index`. */
  function rearrange(change, index) {
    change();
    redrawNow();
    document.getElementById(actions[Math.min(index, actions.length - 1)].key)?.focus();
  }

  const answers = (questions) =>
    h(
      "div.answers",
      questions.map((each) => each.view()),
    );
  const kinds = Object.entries(THEN).map(([kind, { label }]) => [kind, label]);

  function actionView({ kind, key, clause }, index) {
    const tool = (label, icon, onclick) =>
      button(`${label} action ${index + 1}`, { kind: "quiet", iconOnly: true, icon, onclick });
    const up = () => actions.splice(index - 1, 0, ...actions.splice(index, 1));
    const onchange = (chosen) => (actions[index] = action(chosen, key));
    return h(
      "li.stack",
      { key },
      h(
        "div.toolbar",
        field(`Action ${index + 1}`, select({ id: key, options: kinds, value: kind, onchange })),
        h("div.grow"),
        index > 0 && tool("Move up", "up", () => rearrange(up, index - 1)),
        actions.length > 1 &&
          tool("Remove", "trash", () => rearrange(() => actions.splice(index, 1), index)),
      ),
      answers(clause.questions()),
    );
  }

  return () => {
    const [made, complete] = [yaml(), clauses().every((each) => each.complete())];
    const checked = complete && may("operate");
    if (checked) checks.see(made);
    const items = Object.entries(WHEN).map(([id, { label }]) => ({ id, label }));
    const add = () => rearrange(() => actions.push(action("call")), actions.length);
    return [
      header(page.title, {
        back: { href: link("processes"), label: "Processes" },
        about: "Say when it fires and what it does, try it on history, and save it.",
      }),
      h(
        "div.halves.rule",
        h(
          "div.stack",
          card(
            { title: "When" },
            h(
              "div.stack",
              tabs({
                label: "What starts it",
                items,
                current: when,
                onselect: (id) => (when = id),
              }),
              answers(triggers[when].questions()),
            ),
          ),
          card(
            { title: "Then", flush: true },
            h("ol.steps", actions.map(actionView)),
            actions.length < MOST_ACTIONS &&
              h("div.more", button("Add an action", { icon: "plus", onclick: add })),
          ),
        ),
        card(
          {
            title: "The rule as YAML",
            actions: checked ? verdict(checks) : h("span.muted", "Not complete yet"),
            flush: true,
            class: "made",
          },
          source({
            text: made,
            label: "The rule as YAML",
            marks: checked && checks.current ? checks.marks : undefined,
          }),
          checked && findings(checks),
        ),
      ),
      may("operate") && trial(),
      card(
        { title: "Save" },
        h(
          "div.stack",
          answers([name, description, ifRunning]),
          h(
            "div.actions",
            may("configure")
              ? button("Save the rule", { kind: "primary", onclick: store })
              : h("p.muted", "Only an administrator can save a rule. Pass on its YAML."),
          ),
        ),
      ),
    ];
  };
}
