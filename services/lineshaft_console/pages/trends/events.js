// The list of the events that a trend marks.

import { summary } from "../events/summary.js";
import { button, card, count, failure, formatTime, h, link, select, table } from "../kit/index.js";
import { MAX_EVENTS } from "./feed.js";
import { eventType } from "./legend.js";
import { bounded, fixed } from "./ranges.js";

const KINDS = [
  ["", "All events"],
  ["alarms", "Only alarms"],
  ["none", "None"],
];
const PAGE = 10;

/** @param {string} kind @param {string} text @returns {(event: any) => boolean} */
export function filterOf(kind, text) {
  const words = text.toLowerCase().split(/\s+/).filter(Boolean);
  return (event) => {
    if (kind === "alarms" && !event.type.startsWith("alarm.")) return false;
    event.text ??= `${event.type} ${event.source} ${summary(event.data)}`.toLowerCase();
    return words.every((word) => event.text.includes(word));
  };
}

export function EventList() {
  let most = PAGE;
  /** @type {any[] | undefined} */
  let revealed;

  /**
   * @param {{chart: import("./chart.js").Chart, picked?: any[], kind: string, text: string,
   *   onchange: (changes: Record<string, any>) => void}} props
   */
  return ({ chart: { layout, feed }, picked, kind, text, onchange }) => {
    const events = picked ?? layout?.clusters.flatMap((each) => each.events) ?? [];
    /** @param {any} event */
    const zoom = ({ at, time }) => {
      const reach = layout ? (layout.span.to - layout.span.from) / 20 : 0;
      onchange({ ...fixed(bounded({ from: at - reach, to: at + reach })), mark: time });
      scrollTo(0, 0);
    };
    /** @type {import("../kit/widgets.js").Column<any>[]} */
    const columns = [
      {
        title: "Time",
        class: "tight",
        cell: (each) => formatTime(each.time, { precision: "ms" }),
      },
      { title: "Event", class: "main tight", cell: eventType },
      { title: "Source", cell: (each) => h("span.path", each.source) },
      { title: "Details", cell: (each) => h("span.path", summary(each.data)) },
      {
        title: "Zoom",
        class: "controls tight",
        cell: (each) => button("Zoom to it", { small: true, onclick: () => zoom(each) }),
      },
    ];
    const actions = [
      picked && button("Show those of the whole range", { onclick: () => onchange({}) }),
      h("input", {
        type: "search",
        placeholder: "Filter",
        "aria-label": "Filter the events",
        value: text,
        oninput: (/** @type {any} */ event) => onchange({ filter: event.target.value }),
      }),
      select({
        "aria-label": "Events to mark",
        options: KINDS,
        value: KINDS.some(([id]) => id === kind) ? kind : "",
        onchange: (events) => onchange({ events }),
      }),
    ];
    /** @param {Element} element */
    const drawn = (element) => {
      if (picked && picked !== revealed) element.scrollIntoView({ block: "nearest" });
      revealed = picked;
    };
    const rows = events.slice(-most).reverse();
    const trail = link("events", "", layout && fixed(layout.span));
    const notes = [
      !events.length &&
        kind !== "none" &&
        !(feed.eventsError || feed.error) &&
        (feed.eventsRead
          ? "These signals' devices have no such events in this range."
          : "Reading…"),
      events.length > most &&
        button("Show more", { small: true, onclick: () => (most += 5 * PAGE) }),
      feed.moreEvents &&
        h(
          "span",
          `Only the latest ${count(MAX_EVENTS, "event")} and as many alarms are marked. Zoom in, or open `,
          h("a", { href: trail }, "all events"),
          ".",
        ),
    ].filter(Boolean);
    return card(
      {
        title: ["Events ", h("span.count", events.length || (feed.eventsRead ? 0 : "…"))],
        actions,
        flush: true,
        drawn,
      },
      feed.eventsError && failure(feed.eventsError, () => feed.reload()),
      rows.length > 0 && table({ label: "Events", columns, rows, key: (each) => each.id }),
      notes.length > 0 && h("div.row.muted.notes", notes),
    );
  };
}
