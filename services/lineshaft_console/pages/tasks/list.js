// The tasks of one list, the most urgent first.

import { button, card, count, empty, h, header, link, loaded, may, notice } from "../kit/index.js";
import { act } from "./orders.js";
import { deadline, ENDED, FRESH, isMine, isOverdue, listTabs, standing } from "./parts.js";

/** @typedef {import("./parts.js").Task} Task */

const PAGE_ROWS = 50;
const MAX_TASKS = 2000;
/** @type {Record<string, [string, string]>} */
const NONE = {
  mine: ["You hold no task", "Claim one of those that are offered to your roles."],
  offered: ["Nothing is offered to your roles", "New work appears here by itself."],
  all: ["No task is open", "A process gives work to a role with a 'task' step."],
  done: ["No task has ended yet", "Completed, failed and cancelled tasks are kept here."],
};

/** @param {import("../kit/index.js").Page} page */
export function listPage(page) {
  const asked = page.query.get("list") ?? "";
  const personal = may("operate") && asked !== "all" && asked !== "done";
  let list = personal
    ? Object.hasOwn(NONE, asked)
      ? asked
      : ""
    : asked === "done"
      ? asked
      : "all";
  let [length, words, warning] = [PAGE_ROWS, "", ""];

  /** @param {Record<string, any>} query @param {number} limit @param {AbortSignal} signal */
  async function read(query, limit, signal) {
    const first = await page.api.get("/v1/tasks", query, { signal });
    let { tasks, next_page_token: more } = first;
    warning = first.warning;
    while (more && tasks.length < limit) {
      const next = await page.api.get("/v1/tasks", { ...query, page_token: more }, { signal });
      [tasks, more] = [tasks.concat(next.tasks), next.next_page_token];
    }
    return { tasks: /** @type {Task[]} */ (tasks), cut: Boolean(more) };
  }
  const own = may("operate") && page.load((signal) => read({}, MAX_TASKS, signal), FRESH);
  const query = { everyone: true, state: list === "done" ? ENDED : [] };
  const shown =
    (personal && own) ||
    page.load((signal) => read(query, list === "done" ? 1 : MAX_TASKS, signal), FRESH);

  /** @param {Task} task */
  async function claim(task) {
    try {
      await act(task, "claim");
      page.go(link("tasks", task.id));
    } finally {
      shown.reload();
    }
  }

  /** @param {Task} task */
  const row = (task) =>
    h(
      "li",
      { key: task.id, class: { overdue: isOverdue(task) } },
      h(
        "div.grow",
        h("a.title", { href: link("tasks", task.id) }, task.title || `Task ${task.id}`),
        h(
          "div.row",
          standing(task),
          deadline(task),
          h("span.muted", task.part_of ? `Checklist of task ${task.part_of}` : task.process),
        ),
      ),
      list === "offered" &&
        !task.holder &&
        button("Claim", { "aria-label": `Claim ${task.title}`, onclick: () => claim(task) }),
    );

  /** @param {{tasks: Task[], cut: boolean}} data */
  function rows({ tasks, cut }) {
    const all = personal ? tasks.filter((task) => isMine(task) === (list === "mine")) : tasks;
    const wanted = words.toLowerCase().split(/\s+/);
    const found = all.filter(({ id, title, process, holder, role }) => {
      const text = `${id} ${title} ${process} ${holder} ${role}`.toLowerCase();
      return wanted.every((word) => text.includes(word));
    });
    const overdue = all.filter(isOverdue).length;
    const more = () => {
      length += PAGE_ROWS;
    };
    return [
      (all.length > 8 || words) &&
        h(
          "div.row",
          h("input.grow", {
            type: "search",
            "aria-label": "Filter",
            placeholder: "Filter by title, person or role",
            value: words,
            oninput(/** @type {any} */ event) {
              words = event.target.value;
            },
          }),
          h("span.muted", count(all.length, "task"), overdue > 0 && `, ${overdue} overdue`),
        ),
      card(
        { flush: true },
        found.length
          ? h("ul.task-list", found.slice(0, length).map(row))
          : all.length
            ? empty("No task has these words", "Change the filter.", { icon: "search" })
            : empty(...NONE[list], { icon: "tasks" }),
      ),
      found.length > length
        ? h("div", button("Show more", { onclick: more }))
        : cut && h("p.hint", `Only the first ${count(tasks.length, "task")} are listed here.`),
    ];
  }

  return () => {
    const tasks = own ? own.data?.tasks : undefined;
    const mine = tasks?.filter(isMine).length ?? 0;
    // Chosen once, so that the list does not change under a finger.
    if (tasks) list ||= mine || !tasks.length ? "mine" : "offered";
    return [
      header("Tasks"),
      listTabs(list, { mine, offered: (tasks?.length ?? 0) - mine }),
      warning && may("configure") && notice("warning", warning.replace(/^n/, "N")),
      loaded(shown, rows),
    ];
  };
}
