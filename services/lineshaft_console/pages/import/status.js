// Where an import stands, and what a person can do next.

import {
  button,
  code,
  confirm,
  copy,
  count,
  failure,
  formatTime,
  h,
  icon,
  link,
  notice,
} from "../kit/index.js";
import { atWork } from "./job.js";
import { worded } from "./options.js";
import { question } from "./question.js";

/** @typedef {import("./job.js").Job} Job */

/** As many signals as a trend has colours. */
const PLOTTED = 8;
/** @type {Record<string, string>} */
const STEPS = {
  receiving: "Uploading",
  queued: "Starting",
  checking: "Checking the whole file",
  reading: "Reading the values",
  storing: "Storing",
};

/** Such as `1.2 MB`. @param {number} bytes */
export function size(bytes) {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 3);
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${["bytes", "kB", "MB", "GB"][power]}`;
}

/** @param {Job} job */
export function status(job) {
  const { told, error } = job;
  if (error) {
    // Asking again would only be refused again.
    const final = [400, 403, 404].includes(/** @type {any} */ (error).status);
    return failure(new Error(worded(error.message)), final ? undefined : job.again);
  }
  if (job.doing) return progress(job);
  if (told.state === "receiving")
    return notice("warning", "The upload of this file was not finished. Choose it again.");
  if (told.state === "failed") {
    const again = () => (told.dry_run ? job.preview() : job.store());
    return failure(new Error(worded(told.problem, told.file)), again);
  }
  if (told.state === "asking") return question(job);
  if (!told.report) return null;
  return [
    told.state === "stored" ? stored(told.report) : [told.question && question(job), ready(job)],
    told.report.warnings.map((/** @type {string} */ text) =>
      notice("warning", worded(text, told.file)),
    ),
  ];
}

/** @param {Job} job */
function progress({ told, doing, cutOff }) {
  const state = doing === "upload" ? "receiving" : atWork(told) ? told.state : "";
  const share = state === "receiving" ? told.received / told.size : state && told.progress;
  const step = STEPS[state] ?? STEPS.queued;
  return h(
    "div.stack.working",
    h(
      "div.row",
      h("h2.grow", cutOff ? "The server does not answer. Trying again…" : `${step}…`),
      share > 0 && h("span.muted", { "aria-hidden": true }, `${Math.floor(share * 100)} %`),
    ),
    h("progress", { key: step, max: 1, "aria-label": step, ...(share > 0 && { value: share }) }),
    doing === "store" && h("p.muted", "The import goes on if you leave this page."),
  );
}

/** @param {any} report */
function amount(report) {
  const bad = report.bad > 0 ? `, ${report.bad.toLocaleString("en")} of them bad` : "";
  return `${count(report.samples, "sample")} of ${count(report.signals, "signal")}${bad}`;
}

/** @param {any} report */
function range(report) {
  return h("p.muted", `${formatTime(report.start)} to ${formatTime(report.end)}`);
}

/** @param {Job} job */
function ready(job) {
  const { report, question: open } = job.told;
  const least = report.compared_in_part ? "at least " : "";
  const replaces =
    (report.replaced > 0 || least) &&
    `This replaces ${least}${count(report.replaced, "stored sample")} at the same paths and times.`;
  const onclick = async () => {
    const text = `${replaces} They cannot be brought back.`;
    const asked = { title: "Replace stored samples?", text, action: "Replace", danger: true };
    if (!replaces || (await confirm(asked))) job.store();
  };
  return [
    h(
      "div.outcome",
      h("div.grow", h("h2", amount(report)), range(report)),
      open && h("span.muted", "Answer the question first"),
      button("Import", { kind: "primary", icon: "upload", disabled: Boolean(open), onclick }),
    ),
    replaces && notice("warning", replaces),
  ];
}

/** @param {any} report */
function stored(report) {
  const numeric = report.series.filter((/** @type {any} */ each) => each.type !== "text");
  const path = (numeric.length ? numeric : report.series)
    .slice(0, PLOTTED)
    .map((/** @type {any} */ each) => each.path);
  const href = link("trends", "", { path, from: report.start, to: report.end });
  return [
    h(
      "div.outcome",
      h("div.grow", h("h2", icon("ok"), `Stored ${amount(report)}`), range(report)),
      button("Show the trend", { kind: "primary", icon: "trends", href }),
    ),
    report.undo &&
      h(
        "details",
        h("summary", "To remove them again"),
        h(
          "div.stack",
          h(
            "p.muted",
            "An admin runs this. It also removes all else of these signals in that time.",
          ),
          code(report.undo),
          h("div", button("Copy", { small: true, icon: "copy", onclick: () => copy(report.undo) })),
        ),
      ),
  ];
}
