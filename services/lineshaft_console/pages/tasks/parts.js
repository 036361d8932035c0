// What the lists, the calendar and a task's own page have in common.

import {
  badge,
  formatAge,
  formatDuration,
  formatTime,
  h,
  icon,
  link,
  may,
  millis,
  now,
  session,
  tabs,
  wall,
} from "../kit/index.js";

/** @typedef {Record<string, any>} Task */

export const ENDED = ["completed", "failed", "cancelled"];
/** The items of a checklist change without an event. */
export const FRESH = { events: { types: ["task.*"] }, every: 20 };

export const isOpen = (/** @type {Task} */ task) => !ENDED.includes(task.state);
export const isMine = (/** @type {Task} */ task) => task.holder === session.identity?.name;
export const isOverdue = (/** @type {Task} */ task) =>
  isOpen(task) && Boolean(task.due) && (task.overdue || millis(task.due) <= now());

/** @param {string} at */
export const minute = (at) => formatTime(at, { date: "auto", precision: "m" });

/** @param {Task} task */
export function standing(task) {
  const who = isMine(task) ? "you" : task.holder;
  /** @type {Record<string, string[]>} */
  const words = {
    offered: [`Offered to ${task.role}`, "waiting"],
    assigned: [`Assigned to ${who}`, "waiting"],
    claimed: [`Claimed by ${who}`, "active"],
    running: [`Under way with ${who}`, "active"],
    completed: [`Completed by ${who}`, "done"],
    failed: [`Failed by ${who}`, "bad"],
    cancelled: ["Cancelled", "off"],
  };
  const [word, tone] = words[task.state];
  return badge(word, tone);
}

/** When it is due, or when it ended. @param {Task} task */
export function deadline(task) {
  if (!isOpen(task)) return h("span.muted", minute(task.updated));
  if (!task.due) return null;
  const today = wall(task.due).slice(0, 10) === wall(now()).slice(0, 10);
  const soon = today && `, ${formatAge(task.due)}`;
  if (!isOverdue(task)) return h("span.muted", icon("clock"), ` Due ${minute(task.due)}`, soon);
  const seconds = Math.max(1, (now() - millis(task.due)) / 1000);
  return badge(`Overdue by ${formatDuration(seconds, 1)}`, "warning");
}

/** @param {string} current @param {Record<string, number | undefined>} [counts] */
export function listTabs(current, counts = {}) {
  const labels = {
    ...(may("operate") && { mine: "Mine", offered: "Offered" }),
    all: "All",
    done: "Done",
    calendar: "Calendar",
  };
  const items = Object.entries(labels).map(([id, label]) => ({
    id,
    label,
    count: counts[id] || undefined,
    href: link("tasks", "", { list: id }),
  }));
  return tabs({ label: "Lists of tasks", current, items });
}
