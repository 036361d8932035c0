// What the overview asks of each service, and what it counts as wrong.

import { alarms, audible, unseen } from "../kit/alarms.js";
import { advice, age, badge, count, link, may, millis, now } from "../kit/index.js";

/** @typedef {{key: any, mark: any, name: string, href?: string, text?: any, when?: any}} Finding */
/** @typedef {{findings: Finding[], more?: boolean, note?: string, tone?: string}} Report */
/**
 * @typedef {object} Part
 * @property {string} title
 * @property {string} icon
 * @property {string} [href] Where all of it is.
 * @property {import("../kit/index.js").Resource<any>} resource
 * @property {(data: any) => Report} report
 */

// A list is read up to here, and then counted as "and more".
const LIMIT = 1000;
const STUCK_MS = 15 * 60_000;
// A reader of the log is behind by this many entries, or by this much time.
const BEHIND = { entries: 10_000, ms: 30_000 };
const FULL_LOG = 0.7;
// The outbox keeps up to one file of 1 MB that has been sent already.
const WAITING_BYTES = 2 << 20;

/** @param {number} bytes */
function size(bytes) {
  const [unit, factor] = bytes >= 1e9 ? ["GB", 1e9] : bytes >= 1e6 ? ["MB", 1e6] : ["kB", 1e3];
  return `${+(bytes / +factor).toPrecision(2)} ${unit}`;
}

const isOld = (/** @type {string} */ time) => now() - millis(time) > STUCK_MS;

/** A run that waits for a time, an event or a person is not stuck. @param {any} run */
function isStuck({ state, step, updated }) {
  return isOld(updated) && (state === "ready" || /\((call|write|hold) (?!services\/)/.test(step));
}

/** @param {import("../kit/index.js").Page} page @returns {Part[]} */
export function parts(page) {
  /** @param {string} name @param {object} query */
  const list = (name, query) => page.api.all(`/v1/${name}`, name, query, { limit: LIMIT });
  /** @param {() => Promise<any>} read @param {...string} types */
  const load = (read, ...types) => page.load(read, { events: { types }, every: 30, pause: 2 });

  return [
    {
      title: "Alarms",
      icon: "alarms",
      href: link("alarms"),
      resource: alarms,
      report(data) {
        const standing = data.alarms.filter(audible);
        const [fresh, silent] = [standing.filter(unseen), data.alarms.length - standing.length];
        const notes = [
          data.flood_began && "A flood",
          standing.length > 0 && `${fresh.length} not acknowledged`,
          silent > 0 && `${silent} silenced`,
        ];
        return {
          tone: standing[0]?.priority,
          note: notes.filter(Boolean).join(" · "),
          findings: standing.map((alarm) => ({
            key: alarm.id,
            mark: badge(alarm.priority),
            name: alarm.path,
            href: link("alarms", "", { search: alarm.path }),
            text: `${alarm.state === "returned" ? "Back to normal: " : ""}${alarm.message}`,
            when: age(alarm.raised),
          })),
        };
      },
    },
    {
      title: "Devices offline",
      icon: "devices",
      href: link("devices", "", { state: "offline" }),
      resource: load(() => list("devices", { state: "offline", brief: true }), "device.*"),
      report: (devices) => ({
        tone: "bad",
        more: devices.length >= LIMIT,
        findings: devices.map(({ path, reason, since }) => ({
          key: path,
          mark: badge("offline"),
          name: path,
          href: link("devices", path),
          text: reason,
          when: age(since),
        })),
      }),
    },
    {
      title: "Calls to settle",
      icon: "help",
      href: link("devices", "", { view: "calls" }),
      resource: load(() => list("calls", { state: "unknown" }), "call.unknown"),
      report: (calls) => ({
        note: "Outcome unknown",
        more: calls.length >= LIMIT,
        findings: calls.map(({ id, path, error, updated }) => ({
          key: id,
          mark: badge("unknown"),
          name: path,
          href: link("devices", path, { call: id }),
          text: error || "It may or may not have run.",
          when: age(updated),
        })),
      }),
    },
    {
      title: "Stuck runs",
      icon: "processes",
      href: link("processes", "", { tab: "runs", state: "open" }),
      resource: load(
        async () => ({
          suspended: await list("runs", { state: "suspended" }),
          open: await list("runs", { state: ["running", "ready"] }),
        }),
        "process.suspended",
        "process.resumed",
        "process.aborted",
      ),
      report: ({ suspended, open }) => ({
        more: suspended.length >= LIMIT,
        note: `${open.length.toLocaleString("en")}${open.length >= LIMIT ? "+" : ""} under way`,
        findings: [...suspended, ...open.filter(isStuck)].map((run) => ({
          key: run.id,
          mark: badge(run.state === "suspended" ? "suspended" : "stuck", "warning"),
          name: run.process,
          href: link("processes", `runs/${run.id}`),
          text: advice(run.error) || (run.step ? `At ${run.step}` : "It has not started."),
          when: age(run.updated),
        })),
      }),
    },
    {
      title: "Overdue tasks",
      icon: "tasks",
      href: link("tasks", "", { list: "all" }),
      resource: load(() => list("tasks", { everyone: true }), "task.*"),
      report: (tasks) => ({
        more: tasks.length >= LIMIT && tasks.at(-1).overdue,
        note: `${tasks.length.toLocaleString("en")}${tasks.length >= LIMIT ? "+" : ""} open`,
        findings: tasks
          .filter((task) => task.overdue)
          .map(({ id, title, holder, role, due }) => ({
            key: id,
            mark: badge("overdue"),
            name: title,
            href: link("tasks", id),
            text: holder ? `With ${holder}` : `Nobody has taken it${role && ` (${role})`}`,
            when: age(due),
          })),
      }),
    },
    backlog(page),
    {
      title: "To approve",
      icon: "connect",
      href: link("devices", "", { view: "found" }),
      resource: load(
        () => list("sightings", {}),
        "device.found",
        "device.approved",
        "device.rejected",
      ),
      report: (sightings) => ({
        note: "Devices that were found",
        tone: "waiting",
        findings: sightings
          .filter(({ state, present }) => state === "waiting" && present)
          .map(({ id, name, url }) => ({
            key: id,
            mark: badge("waiting"),
            name,
            href: link("devices", "", { view: "found" }),
            text: url,
          })),
      }),
    },
    ...(may("administer") ? [webhooks(load(() => list("webhooks", {}), "webhook.*"))] : []),
  ];
}

/** @param {Part["resource"]} resource @returns {Part} */
function webhooks(resource) {
  return {
    title: "Dead webhooks",
    icon: "upload",
    href: link("events", "", { type: "webhook.*" }),
    resource,
    report: (all) => ({
      tone: "bad",
      note: `${all.length} set up`,
      findings: all
        .filter(({ state }) => state === "dead")
        .map(({ name, reason, backlog, since }) => ({
          key: name,
          mark: badge("dead"),
          name,
          text: `${count(backlog, "event")} held back: ${reason}`,
          when: age(since),
        })),
    }),
  };
}

/** @param {import("../kit/index.js").Page} page @returns {Part} */
function backlog(page) {
  /** Where the log ended at earlier looks. @type {{at: number, end: number}[]} */
  const ends = [];
  async function read() {
    const [log, site] = await Promise.all([page.api.get("/v1/log"), page.api.get("/v1/site")]);
    // A gateway on the shop floor opens no port, so only one beside the services can be asked.
    const gateway = "gateway" in site.addresses ? await page.api.get("/v1/gateway") : null;
    ends.push({ at: now(), end: log.end });
    const isPast = (/** @type {number} */ index) => now() - ends[index]?.at > BEHIND.ms;
    while (isPast(1)) ends.shift();
    return { log, gateway, due: Math.max(isPast(0) ? ends[0].end : 0, log.end - BEHIND.entries) };
  }
  return {
    title: "Backlog",
    icon: "clock",
    resource: page.load(read, { every: 10 }),
    report({ log, gateway, due }) {
      /** @param {string} word @param {string} name @param {string} text */
      const finding = (word, name, text) => ({
        key: name,
        mark: badge(word, "warning"),
        name,
        text,
      });
      const findings = Object.entries(log.consumers)
        .filter(([, position]) => position < due)
        .map(([name, position]) =>
          finding(
            "behind",
            name,
            `${count(log.end - position, "entry", "entries")} of the log to go`,
          ),
        );
      const held = `${size(log.size_bytes)} of ${size(log.limit_bytes)}`;
      if (log.size_bytes > FULL_LOG * log.limit_bytes)
        findings.push(finding("filling", "The log", `${held}. When it is full, data is refused.`));
      if (gateway?.outbox_bytes > Math.min(WAITING_BYTES, gateway?.outbox_limit_bytes * FULL_LOG)) {
        const text = `${size(gateway.outbox_bytes)} of ${size(gateway.outbox_limit_bytes)} not sent`;
        findings.push(finding("filling", "The gateway's outbox", text));
      }
      return { findings, note: `Log: ${held}` };
    },
  };
}
