// Trying a text on the stored history.

import {
  aborted,
  badge,
  button,
  card,
  count,
  empty,
  failure,
  field,
  formatTime,
  formatValue,
  h,
  iso,
  link,
  loading,
  millis,
  notice,
  now,
  parseTime,
  select,
  stringify,
  table,
  time,
} from "../kit/index.js";

const RANGES = [
  ["-1h", "The last hour"],
  ["-24h", "The last 24 hours"],
  ["-7d", "The last 7 days"],
  ["-30d", "The last 30 days"],
  ["other", "Between two times"],
];
const AT_FIRST = 25;
const AROUND_MS = 300_000;
const OUTCOMES = {
  succeeded: ["would succeed", "done"],
  failed: ["would fail", "bad"],
  skipped: ["skipped", "off"],
  replaced: ["replaced", "off"],
  unknown: ["end unknown", "waiting"],
};

/**
 * @param {import("../kit/index.js").Page} page
 * @param {() => string} text The text as it stands.
 * @param {() => boolean} [ready] Tells the person what is missing, if anything is.
 */
export function rehearsal(page, text, ready = () => true) {
  let [range, shown] = ["-24h", AT_FIRST];
  const typed = { From: "yesterday", To: "now" };
  /** @type {AbortController | undefined} */
  let running;
  /** @type {any} */
  let result;
  /** @type {Error | undefined} */
  let error;

  function limits() {
    const [start, end] =
      range === "other" ? [typed.From, typed.To].map(parseTime) : [parseTime(range), now()];
    if (start === null || end === null)
      throw new Error("Give times such as 2026-03-01 06:00, yesterday or -2h.");
    if (start >= end) throw new Error("From must lie before To.");
    return { start, end };
  }

  async function run(event) {
    event.preventDefault();
    if (running || !ready()) return;
    running = new AbortController();
    [result, error, shown] = [undefined, undefined, AT_FIRST];
    try {
      const asked = { ...limits(), text: text() };
      const body = {
        text: asked.text,
        start: iso(asked.start),
        end: range === "other" ? iso(asked.end) : undefined,
      };
      const signal = AbortSignal.any([running.signal, page.signal]);
      const answer = await page.api.post("/v1/rehearsals", body, { signal });
      result = { ...answer, ...asked, strip: strip(answer.firings, asked) };
    } catch (thrown) {
      if (!aborted(thrown)) error = thrown;
    }
    running = undefined;
  }

  function report({ firings, warnings, samples, events, start, end }) {
    const read = [samples > 0 && count(samples, "sample"), events > 0 && count(events, "event")]
      .filter(Boolean)
      .join(" and ");
    const when = `from ${formatTime(start, { precision: "m" })} to ${formatTime(end, { precision: "m" })}`;
    const notes = [
      result.text !== text() &&
        notice(
          "info",
          "This was rehearsed before your last change. Rehearse again to see its effect.",
        ),
      warnings.map((warning) => notice("warning", warning)),
    ];
    if (!firings.length) {
      const next = read
        ? `It read ${read} ${when}. Try a longer range, or another condition.`
        : `Nothing that it listens to is stored ${when}. Try a longer range.`;
      return [notes, empty("It would not have fired", next, { icon: "clock" })];
    }
    return [
      notes,
      h(
        "div.summary",
        h(
          "p",
          h(
            "strong",
            `It would have fired ${firings.length === 1 ? "once" : count(firings.length, "time")}`,
          ),
          read && h("span.muted", ` in ${read}`),
        ),
        result.strip,
      ),
      table({
        label: "Firings",
        columns: COLUMNS,
        rows: firings.slice(0, shown),
        key: (each) => firings.indexOf(each),
      }),
      firings.length > shown &&
        h("div.more", button("Show later firings", { onclick: () => (shown += 4 * AT_FIRST) })),
    ];
  }

  const box = (name) =>
    field(
      name,
      h("input", {
        type: "text",
        value: typed[name],
        oninput: (event) => (typed[name] = event.target.value),
      }),
    );
  return () =>
    card(
      { title: "Rehearse on history", flush: true },
      h(
        "form.toolbar.compared",
        { onsubmit: run },
        field(
          "Range",
          select({ options: RANGES, value: range, onchange: (chosen) => (range = chosen) }),
        ),
        range === "other" && [box("From"), box("To")],
        button("Rehearse", { type: "submit", icon: "play", "aria-busy": running ? "true" : null }),
        running && button("Stop", { onclick: () => running?.abort() }),
        h("p.hint.aside", "No machine moves, and nothing is stored."),
      ),
      error && failure(error),
      running && loading("Going through the history…"),
      result && report(result),
    );
}

/** When the firings lie in the range. */
function strip(firings, { start, end }) {
  const places = new Set(
    firings.map((each) => Math.round((1000 * (millis(each.time) - start)) / (end - start))),
  );
  const d = [...places].map((x) => `M${Math.min(x, 1000)} 0v1`).join("");
  return h(
    "div",
    h(
      "svg.strip",
      { viewBox: "-3 0 1006 1", preserveAspectRatio: "none", "aria-hidden": true },
      h("path", { d }),
    ),
    h(
      "div.ends.hint",
      [start, end].map((at) => h("span", formatTime(at, { precision: "m" }))),
    ),
  );
}

function cause({ cause }) {
  if (cause.signal) return `${cause.signal} = ${formatValue(cause.value)}`;
  return cause.cron ? `schedule ${cause.cron}` : `${cause.type} from ${cause.source}`;
}

function actions(firing) {
  const action = ({ kind, target, arguments: given, time: at }) => {
    const text = typeof given === "string" ? given : stringify(given);
    const later = millis(at) - millis(firing.time) >= 1000 && h("span.muted", " at ", time(at));
    return h(
      "li.path",
      h("strong", kind),
      ` ${target} `,
      !["{}", "null"].includes(text) && h("code.muted", text),
      later,
    );
  };
  return firing.actions.length
    ? h("ol.deeds", firing.actions.map(action))
    : h("span.muted", "nothing");
}

function outcome({ outcome, reason, doubt }) {
  const [word, tone] = OUTCOMES[outcome];
  return h(
    "div",
    badge(word, tone),
    [reason, doubt].map((text) => text && h("p.hint", text)),
  );
}

function trend({ cause, time: at }) {
  const [from, to] = [iso(millis(at) - AROUND_MS), iso(millis(at) + AROUND_MS)];
  const href = link("trends", "", { path: cause.signal, from, to, mark: at });
  // In a tab of its own, since what is being rehearsed is not saved yet.
  return (
    cause.signal &&
    h(
      "a",
      { href, target: "_blank", "aria-label": `Trend around ${formatTime(at)}, in a new tab` },
      "Trend",
    )
  );
}

/** @type {import("../kit/widgets.js").Column<any>[]} */
const COLUMNS = [
  { title: "Time", class: "main tight", cell: (firing) => time(firing.time) },
  { title: "Cause", cell: (firing) => h("span.path", cause(firing)) },
  { title: "Would do", cell: actions },
  { title: "Outcome", cell: outcome },
  { title: "Trend", class: "controls", cell: trend },
];
