// Due tasks and a person's own work, by day. On a phone the same days are an agenda.

import {
  button,
  card,
  count,
  formatDuration,
  formatTime,
  h,
  header,
  icon,
  link,
  loaded,
  may,
  millis,
  notice,
  now,
  select,
  wall,
  zone,
} from "../kit/index.js";
import { downloadCalendar, subscribe } from "./feed.js";
import { FRESH, isMine, isOverdue, listTabs } from "./parts.js";

/** @typedef {import("./parts.js").Task} Task */
/** @typedef {{id: any, at: number, title: string, task?: Task, work?: any}} Entry */

const DAY = 86_400_000;
const MAX_ENTRIES = 2000;
// A month's day shows this many. The style sheet hides the others, except on a phone.
const IN_A_CELL = 3;
const MAX_A_DAY = 100;

// A day is its midnight in UTC, where all days are equally long.
const dayOf = (/** @type {number} */ at) => Date.parse(wall(at).slice(0, 10));
const written = (/** @type {number} */ day) => new Date(day).toISOString().slice(0, 10);
const monday = (/** @type {number} */ day) => day - ((new Date(day).getUTCDay() + 6) % 7) * DAY;
/** @param {Intl.DateTimeFormatOptions} options */
const format = (options) => new Intl.DateTimeFormat("en-GB", { ...options, timeZone: "UTC" });
const MONTH = format({ month: "long", year: "numeric" });
const DATE = format({ day: "numeric", month: "short", year: "numeric" });
const WEEKDAY = format({ weekday: "short", day: "numeric", month: "short" });

/** The first day of the period around a day, or of one `shift` periods later. */
function firstDay(/** @type {number} */ day, /** @type {boolean} */ week, shift = 0) {
  const date = new Date(day);
  if (week) return monday(day) + 7 * shift * DAY;
  return Date.UTC(date.getUTCFullYear(), date.getUTCMonth() + shift, 1);
}

/** @param {Entry} entry */
function entryView({ id, at, title, task, work }) {
  const late = task && isOverdue(task);
  /** @type {Record<string, string>} */
  const icons = { completed: "check", working: "play", paused: "pause" };
  const holder = task?.holder ? (isMine(task) ? "yours" : task.holder) : "offered";
  const words = task
    ? `${late ? "overdue" : "due"}, ${holder}`
    : [work.state, work.actual >= 60 && formatDuration(work.actual, 1)].filter(Boolean).join(", ");
  return h(
    "li",
    { key: id },
    h(
      "a",
      { href: link("tasks", id), title, class: { overdue: late, own: !task } },
      h(
        "span.when",
        icon(late ? "warning" : task ? "clock" : (icons[work.state] ?? "minus")),
        ` ${formatTime(at, { date: false, precision: "m", zone: false })} ${words}`,
      ),
      h("span.what", title),
    ),
  );
}

/** @param {import("../kit/index.js").Page} page */
export function calendarPage(page) {
  const asked = (/** @type {string} */ name) => page.query.get(name) ?? "";
  /** @param {Record<string, string>} change */
  const ask = (change) => page.setQuery({ ...Object.fromEntries(page.query), ...change });

  /** @param {AbortSignal} signal */
  async function read(signal) {
    const options = { signal, limit: MAX_ENTRIES };
    const [tasks, log] = await Promise.all([
      page.api.all("/v1/tasks", "tasks", { everyone: asked("of") === "all" }, options),
      may("operate") ? page.api.all("/v1/me/work", "entries", {}, options) : [],
    ]);
    /** @type {Map<any, Entry>} */
    const entries = new Map();
    for (const work of log)
      entries.set(work.task, { id: work.task, at: millis(work.started), title: work.title, work });
    for (const task of tasks.filter((each) => each.due))
      entries.set(task.id, { id: task.id, at: millis(task.due), title: task.title, task });
    /** @type {Map<number, Entry[]>} */
    const days = new Map();
    for (const entry of [...entries.values()].sort((a, b) => a.at - b.at)) {
      const day = dayOf(entry.at);
      days.set(day, [...(days.get(day) ?? []), entry]);
    }
    const cut = Math.max(tasks.length, log.length) >= MAX_ENTRIES;
    return { days, cut };
  }
  const calendar = page.load(read, FRESH);

  /** @param {Map<number, Entry[]>} days @param {number} first @param {boolean} week */
  function grid(days, first, week) {
    const [end, today] = [firstDay(first, week, 1), dayOf(now())];
    const length = Math.ceil((end - monday(first)) / DAY / 7) * 7;
    const cells = Array.from({ length }, (_, index) => {
      const day = monday(first) + index * DAY;
      const entries = days.get(day) ?? [];
      const over = entries.length - (week ? MAX_A_DAY : IN_A_CELL);
      const more = { ...Object.fromEntries(page.query), by: "week", day: written(day) };
      return h(
        "li.day",
        {
          key: day,
          class: { free: !entries.length, outside: day < first || day >= end },
          "aria-current": day === today ? "date" : null,
        },
        h("h3", WEEKDAY.format(day), day === today && " · today"),
        h("ul", entries.slice(0, MAX_A_DAY).map(entryView)),
        over > 0 && h("a.more", { href: link("tasks", "", week ? {} : more) }, `${over} more`),
      );
    });
    return h("ol.days", { class: week ? "week" : "month" }, cells);
  }

  return () => {
    const week = asked("by") === "week";
    const given = /^[12]\d{3}-\d\d-\d\d$/.test(asked("day")) && Date.parse(asked("day"));
    const day = given || dayOf(now());
    const [first, end] = [firstDay(day, week), firstDay(day, week, 1)];
    const period = week ? "week" : "month";
    /** @param {string} word @param {string} name @param {number} shift */
    const step = (word, name, shift) =>
      button(`${word} ${period}`, {
        icon: name,
        iconOnly: true,
        onclick: () => ask({ day: written(firstDay(day, week, shift)) }),
      });
    const actions = may("operate") && [
      button("Download .ics", { icon: "download", onclick: downloadCalendar }),
      button("Subscribe", { icon: "link", onclick: subscribe }),
    ];
    const controls = [
      step("Previous", "left", -1),
      button("Today", { onclick: () => ask({ day: "" }) }),
      step("Next", "right", 1),
      select({
        "aria-label": "Period",
        value: period,
        options: [
          ["month", "Month"],
          ["week", "Week"],
        ],
        onchange: (by) => ask({ by }),
      }),
      may("operate") &&
        select({
          "aria-label": "Whose tasks",
          value: asked("of") === "all" ? "all" : "",
          options: [
            ["", "For me"],
            ["all", "Everyone’s"],
          ],
          onchange(of) {
            ask({ of });
            calendar.reload();
          },
        }),
    ];
    const title = week ? DATE.formatRange(first, end - DAY) : MONTH.format(first);
    return [
      header("Tasks"),
      listTabs("calendar"),
      loaded(calendar, ({ days, cut }) => {
        const earlier = [...days].flatMap(([each, entries]) => (each < first ? entries : []));
        const late = earlier.filter(({ task }) => task && isOverdue(task)).length;
        const some = [...days.keys()].some((each) => each >= first && each < end);
        return [
          late > 0 && notice("warning", `Overdue from before: ${count(late, "task")}.`),
          card({ title, actions: controls, flush: true }, grid(days, first, week)),
          h(
            "div.row",
            h(
              "p.hint.grow",
              !some && `Nothing is due in this ${period}. `,
              `Times are in ${zone()}. Tasks stand at their due time, and your work at its start.`,
              cut && ` Only ${count(MAX_ENTRIES, "task")} of each are read.`,
            ),
            h("div.actions", actions),
          ),
        ];
      }),
    ];
  };
}
