// Work for people: the lists, one task, and the calendar.

import { calendarPage } from "./calendar.js";
import { listPage } from "./list.js";
import { taskPage } from "./task.js";

/** @param {import("../kit/index.js").Page} page */
export default function open(page) {
  if (page.rest) return taskPage(page, page.rest);
  return page.query.get("list") === "calendar" ? calendarPage(page) : listPage(page);
}
