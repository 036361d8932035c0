// One task: what is to be done, and the form that completes it.

import {
  button,
  card,
  empty,
  facts,
  h,
  header,
  icon,
  link,
  loaded,
  may,
  notice,
  stringify,
  toast,
} from "../kit/index.js";
import { act, decline, delegate, fail, formOf, start, takeOver } from "./orders.js";
import { deadline, ENDED, FRESH, isMine, isOpen, minute, standing } from "./parts.js";

/** @typedef {import("./parts.js").Task} Task */
/** @typedef {{task: Task, offered: boolean, items: Task[]}} Sheet */

const BACK = { href: link("tasks"), label: "Tasks" };
const CHECKLIST_MS = 2000;

/** @param {Record<string, any> | null} values */
function entries(values) {
  const text = (/** @type {any} */ value) =>
    typeof value === "string"
      ? value
      : ({ true: "Yes", false: "No" }[stringify(value)] ?? stringify(value, 2));
  const pairs = Object.entries(values ?? {});
  return pairs.length > 0 && facts(pairs.map(([name, value]) => [name, text(value) || "—"]));
}

/** @param {import("../kit/index.js").Page} page @param {string} id */
export function taskPage(page, id) {
  const missing = () => [
    header("No such task", { back: BACK }),
    empty(`There is no task ${id}`, "Check the link, or look for it in the lists."),
  ];
  if (!/^\d{1,18}$/.test(id)) return missing;

  /** Each is made once, so what is typed outlasts every update. */
  const forms = new Map();
  const typed = new Set();
  let [wasMine, sending] = [false, false];

  /** @param {AbortSignal} signal @returns {Promise<Sheet>} */
  async function read(signal) {
    const task = await page.api.get(`/v1/tasks/${id}`, {}, { signal });
    const list = (/** @type {Record<string, any>} */ query) =>
      page.api.all("/v1/tasks", "tasks", query, { signal });
    // Only the server knows a person's roles.
    const asks = may("operate") && isOpen(task) && !isMine(task);
    const offered = asks && (await list({ run: task.run })).some((each) => each.id === task.id);
    const items =
      task.state === "running" && task.personal_run
        ? [
            ...(await list({ held: true })),
            ...(await list({ held: true, state: ENDED, run: task.personal_run })),
          ]
        : [];
    const own = new Map(items.filter((it) => it.part_of === task.id).map((it) => [it.id, it]));
    wasMine ||= offered || isMine(task);
    return { task, offered, items: [...own.values()].sort((a, b) => Number(a.id) - Number(b.id)) };
  }
  const sheet = page.load(read, FRESH);
  const timer = setInterval(() => {
    if (sheet.data?.task.personal_run && sheet.data.task.state === "running") sheet.refresh();
  }, CHECKLIST_MS);
  page.signal.addEventListener("abort", () => clearInterval(timer));
  page.unsaved = () => {
    const { task, items = [], offered } = sheet.data ?? {};
    const workable = task && (offered || isMine(task)) ? [task, ...items] : [];
    return workable.some((each) => isOpen(each) && typed.has(each.id));
  };

  /** Whatever came of it, the page then shows how things stand. @param {() => Promise<any>} job */
  const then = (job) => () => job().finally(sheet.reload);

  /** @param {Task} task @param {string} label @param {boolean} primary */
  function completion(task, label, primary) {
    if (!forms.has(task.id)) forms.set(task.id, formOf(task.form));
    const form = forms.get(task.id);
    async function complete() {
      const values = !sending && form.read();
      if (!values) return;
      sending = true;
      try {
        await act(task, "complete", { values });
        typed.delete(task.id);
      } catch (/** @type {any} */ error) {
        toast(error);
      }
      await sheet.reload();
      sending = false;
    }
    return h(
      "form.stack",
      {
        key: `form ${task.id}`,
        oninput: () => typed.add(task.id),
        // Enter in a field, which on a phone often means "next", must not end the task.
        onsubmit: (/** @type {Event} */ event) => event.preventDefault(),
      },
      !form.empty && form.view(),
      button(label, {
        kind: primary ? "primary" : undefined,
        icon: "check",
        // The second of a double click would land on the next item of a checklist.
        onclick: (event) => event.detail < 2 && complete(),
      }),
    );
  }

  /** @param {Task[]} items */
  function checklist(items) {
    const item = (/** @type {Task} */ each) =>
      h(
        "li.stack",
        { key: each.id, class: { muted: !isOpen(each) } },
        h(
          "div.row",
          icon(isOpen(each) ? "right" : each.state === "completed" ? "check" : "x"),
          h("strong.grow", each.title),
          isOpen(each) ? deadline(each) : each.state,
        ),
        isOpen(each) && [
          each.description && h("p.prose", each.description),
          entries(each.data),
          completion(each, "Done", true),
          button("Cannot do this step", { kind: "quiet", onclick: then(() => fail(each)) }),
        ],
      );
    return card(
      { title: "Your checklist", flush: true, key: "checklist" },
      h("ol.checklist", items.map(item)),
      !items.some(isOpen) && notice("info", "Your process is at work, and needs nothing from you."),
    );
  }

  /** @param {Sheet} sheet */
  function work({ task, offered, items }) {
    if (!isOpen(task))
      return task.result && entries(task.result) && card({ title: "Result" }, entries(task.result));
    if (!may("operate")) return notice("info", "Your role may look at tasks, but not take them.");
    const claim = then(() => act(task, "claim"));
    if (task.holder && !isMine(task)) {
      const verb = task.state === "assigned" ? "is assigned to" : "is with";
      const text = `This task ${verb} ${task.holder}${wasMine ? " now" : ""}.`;
      return [
        notice(wasMine ? "warning" : "info", text, wasMine && " You need not do it."),
        offered && button("Take it over", { onclick: then(() => takeOver(task)) }),
      ];
    }
    if (!offered && !isMine(task)) {
      const text = `It is for the role ${task.role}. You have declined it, or lack that role.`;
      return [notice("info", text), button("Try to claim it", { onclick: claim })];
    }
    const running = task.state === "running";
    const begun = running || task.state === "claimed" || Boolean(task.part_of);
    const own = !task.part_of;
    return [
      !begun && button("Claim", { kind: "primary", icon: "user", onclick: claim }),
      task.personal_error &&
        notice("warning", `Your personal process did not complete it: ${task.personal_error}`),
      running && checklist(items),
      card(
        { title: running ? "Or complete it at once" : "When it is done", key: "form" },
        completion(task, "Complete", begun && !running),
      ),
      h(
        "div.others",
        { key: "others" },
        own && !running && button("Use my process", { onclick: then(() => start(task)) }),
        own && button("Delegate", { onclick: then(() => delegate(task)) }),
        own && button("Decline", { onclick: then(() => decline(task)) }),
        button("Cannot be done", { onclick: then(() => fail(task)) }),
      ),
    ];
  }

  /** @param {Task} task */
  function outcome(task) {
    if (isOpen(task)) return null;
    if (task.state === "cancelled") return notice("info", `It was cancelled: ${task.reason}`);
    const who = isMine(task) ? "You" : task.holder;
    const what = task.state === "failed" ? "reported that it cannot be done" : "completed it";
    const next = task.part_of ? link("tasks", task.part_of) : BACK.href;
    return [
      notice(wasMine && !isMine(task) ? "warning" : "info", `${who} ${what}.`),
      wasMine && button("Next task", { href: next, kind: "primary" }),
    ];
  }

  /** @param {Sheet} data */
  function view(data) {
    const { task } = data;
    page.title = task.title;
    const origin = task.part_of
      ? h("a", { href: link("tasks", task.part_of) }, `Your checklist for task ${task.part_of}`)
      : h("a", { href: link("processes", `runs/${task.run}`) }, `A run of ${task.process}`);
    const about = h("div.row", standing(task), deadline(task));
    return [
      header(task.title || `Task ${task.id}`, { back: BACK, about }),
      h(
        "div.sheet",
        h(
          "div.stack",
          (task.description || entries(task.data)) &&
            card(
              {},
              h(
                "div.stack",
                task.description && h("p.prose", task.description),
                entries(task.data),
              ),
            ),
          outcome(task),
          work(data),
        ),
        card(
          { title: `Task ${task.id}` },
          facts([
            ["From", origin],
            ["Role", task.role],
            ["Created", minute(task.created)],
            ["Due", minute(task.due)],
            [task.overdue ? "Escalated to" : "Escalates to", task.escalate],
            ["Reason given", task.state !== "cancelled" && task.reason],
          ]),
        ),
      ),
    ];
  }

  return () =>
    /** @type {any} */ (sheet.error)?.status === 404
      ? missing()
      : [!sheet.data && header(`Task ${id}`, { back: BACK }), loaded(sheet, view)];
}
