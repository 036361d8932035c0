// A chart's state between redraws: its data, its size, the cursor, and a gesture under way.

import {
  button,
  connection,
  failure,
  formatDuration,
  h,
  millis,
  newKey,
  notice,
  now,
  redraw,
  zone,
} from "../kit/index.js";
import { Feed } from "./feed.js";
import { gestures, KEYS } from "./gestures.js";
import { arrange } from "./layout.js";
import { keys, legend, sentence, tooltip } from "./legend.js";
import { paint } from "./picture.js";
import { asRange, fixed, isLive, resolve, spell, zoomed } from "./ranges.js";

/** @typedef {import("./ranges.js").Span} Span */
/** @typedef {import("./layout.js").Layout} Layout */

const SETTLE_MS = 200;
// The cursor is drawn to a sample that is this many pixels away.
const SNAP = 8;
const [COLUMN_STEP, MAX_COLUMNS] = [100, 2000];

await new Promise((resolve) => {
  const href = new URL("trend.css", import.meta.url).href;
  const sheet = { rel: "stylesheet", href, onload: resolve, onerror: resolve };
  document.head.append(Object.assign(document.createElement("link"), sheet));
});

export class Chart {
  feed = new Feed();
  /** @type {import("./trend.js").TrendProps} */
  props = { paths: [] };
  /** @type {Layout | undefined} */
  layout;
  /** @type {{time: number, y: number, cluster?: import("./layout.js").Cluster} | undefined} */
  cursor;
  /** What a drag has marked. @type {Span | undefined} */
  selection;
  /** Where a gesture has got to. Nothing is read until it rests. @type {Span | undefined} */
  draft;

  /** What it keeps itself where its owner does not. @type {{range?: any, given?: string, hidden: string[]}} */
  #own = { hidden: [] };
  #id = newKey();
  #handlers = gestures(this);
  #width = 0;
  #timer = 0;
  #spoken = "";
  #arranged = "";
  /** @type {Layout | undefined} */
  #painted;

  get range() {
    return asRange(this.#own.range ?? this.props.range);
  }

  get hidden() {
    return this.props.hidden ?? this.#own.hidden;
  }

  /** Whether it should reach the present, and does not. */
  get stale() {
    const { following, behind, error } = this.feed;
    return following && (connection.stale || connection.asleep || behind || !!error);
  }

  /** @param {string} path */
  toggle(path) {
    const { hidden } = this;
    this.#own.hidden = hidden.includes(path) ? hidden.filter((e) => e !== path) : [...hidden, path];
    this.props.onhide?.(this.#own.hidden);
  }

  /** @param {Span} span */
  preview(span) {
    clearTimeout(this.#timer);
    this.draft = span;
  }

  settle({ soon = false } = {}) {
    if (soon) this.#timer = setTimeout(() => this.settle(), SETTLE_MS);
    else if (this.draft) this.show(this.draft);
  }

  /** @param {Span} span */
  show(span) {
    this.#choose(fixed(span));
  }

  /** A chart that follows the present goes on doing so. @param {number} factor @param {number} [pivot] */
  zoom(factor, pivot) {
    if (!this.layout) return;
    const span = zoomed(this.layout.span, factor, pivot);
    const seconds = Math.round((span.to - span.from) / 1000);
    if (pivot !== undefined || !isLive(this.range) || seconds < 2) this.show(span);
    else this.#choose({ from: `-${formatDuration(seconds).replaceAll(" ", "")}` });
  }

  /** @param {import("./ranges.js").Range} range */
  #choose(range) {
    clearTimeout(this.#timer);
    this.draft = undefined;
    if (this.props.onrange) this.props.onrange(range);
    else this.#own.range = range;
    redraw();
  }

  /** Puts the cursor at a pointer. @param {number} at @param {number} y */
  point(at, y) {
    const { x, time, top, clusters, lanes } = /** @type {Layout} */ (this.layout);
    const cluster = y < top ? clusters.find((each) => Math.abs(each.x - at) < 14) : undefined;
    let best = {
      time: cluster ? (cluster.alarm ?? cluster.events[0]).at : time(at),
      far: Infinity,
    };
    const lane = cluster ? undefined : lanes.find((each) => y <= each.bottom);
    for (const trace of lane?.traces ?? []) {
      const scale = lane?.scales.find((each) => each.traces.includes(trace));
      const near = [-SNAP, SNAP].map((side) => trace.indexAt(time(at + side)) + 1);
      // The height counts too, so that a peak among many samples can be pointed at.
      for (const each of trace.points.slice(...near)) {
        const rise = scale && each.value !== null ? scale.y(each.value) - y : 0;
        const far = Math.hypot(x(each.time) - at, rise / 4);
        if (far < best.far && !each.edge) best = { time: each.time, far };
      }
    }
    this.cursor = { time: best.time, y, cluster };
  }

  /** To the next sample of any signal. @param {1 | -1} way @param {number} stride In pixels. */
  step(way, stride) {
    const { span, traces, x, time } = /** @type {Layout} */ (this.layout);
    const from = this.cursor?.time ?? (way > 0 ? span.from : span.to);
    if (stride) return this.speak(time(x(from) + way * stride));
    const times = traces.map((trace) => {
      const index = trace.indexAt(from);
      const next = way > 0 ? index + 1 : index - +(trace.points[index]?.time === from);
      return trace.points[next]?.time ?? way * Infinity;
    });
    this.speak(way > 0 ? Math.min(...times) : Math.max(...times));
  }

  /** Puts the cursor at a time, and has its values read aloud. @param {number} wanted */
  speak(wanted) {
    const layout = /** @type {Layout} */ (this.layout);
    const time = Math.min(Math.max(wanted, layout.span.from), layout.span.to);
    this.cursor = { time, y: layout.top + 20 };
    this.#spoken = sentence(this, layout, time);
  }

  /** @param {HTMLCanvasElement} canvas @param {number} [ratio] */
  paint(canvas, ratio) {
    const mark = this.props.mark ? millis(this.props.mark) : undefined;
    const options = { all: this.feed.traces, mark, stale: this.stale, ratio };
    if (this.layout) paint(canvas, this.layout, options);
  }

  /** @param {HTMLElement} element */
  #attach = (element) => {
    const measure = () => {
      this.#width = element.clientWidth;
      this.#arranged = "";
      redraw();
    };
    const observer = new ResizeObserver(() => element.clientWidth !== this.#width && measure());
    observer.observe(element);
    addEventListener("themechange", measure);
    measure();
    return () => {
      observer.disconnect();
      removeEventListener("themechange", measure);
      clearTimeout(this.#timer);
      this.feed.close();
      [this.feed, this.layout, this.#width] = [new Feed(), undefined, 0];
    };
  };

  #update() {
    const { feed, range, props } = this;
    const { paths, compact = false, events = !compact, monitor = !compact } = props;
    const steps = Math.ceil(this.#width / COLUMN_STEP);
    const columns = Math.min(steps * COLUMN_STEP, MAX_COLUMNS);
    feed.want({ paths, range, columns, monitor, events: !!events });
    // The present moves in steps, so that a redraw for another reason paints nothing.
    const asked = range.from === "all" ? feed.span : resolve(range, Math.ceil(now() / 500) * 500);
    const span = this.draft ?? (typeof asked === "string" ? undefined : asked);
    if (!span) return;
    const height = props.height ?? (compact ? 160 : 420);
    const overlay = props.layout === "overlay";
    const given = { span, end: feed.end, width: this.#width, height, overlay, compact };
    const listed = events ? feed.events.filter(events === true ? Boolean : events) : undefined;
    const others = [
      feed.version,
      this.hidden,
      this.stale,
      props.mark,
      listed?.length,
      listed?.[0]?.id,
    ];
    const key = JSON.stringify([given, others, monitor, zone(), devicePixelRatio]);
    if (key === this.#arranged) return;
    const traces = feed.traces.filter((each) => !this.hidden.includes(each.path));
    this.#arranged = key;
    this.layout = arrange({ ...given, traces, events: listed, bands: !!monitor });
    const { time } = this.cursor ?? {};
    if (time !== undefined && (time < span.from || time > span.to)) this.cursor = undefined;
  }

  /** @param {import("./trend.js").TrendProps} props */
  view(props) {
    const given = JSON.stringify(props.range);
    if (given !== this.#own.given) Object.assign(this.#own, { given, range: undefined });
    this.props = props;
    if (this.#width) this.#update();
    const { feed, layout } = this;
    const { compact, legend: listed = true } = props;
    const { status } = /** @type {any} */ (feed.error ?? {});
    const told = status === 0 && connection.stale;
    const reset = () => Object.assign(this.#own, { range: undefined }) && undefined;
    return h(
      "div.trend",
      { key: this.#id, class: { compact, stale: this.stale }, ref: this.#attach },
      feed.error && !told && failure(feed.error, status === 400 ? undefined : () => feed.reload()),
      feed.notes.map((note) => notice("warning", note)),
      h(
        "div.trend-stage",
        this.#plot(),
        this.#own.range && button("Reset zoom", { small: true, class: "reset", onclick: reset }),
        this.#vacancy(),
      ),
      h("p.visually-hidden", { id: this.#id }, KEYS),
      h("p.visually-hidden", { "aria-live": "polite" }, this.#spoken),
      listed && layout && (compact ? keys(this) : legend(this, layout)),
    );
  }

  #plot() {
    const { layout, cursor, selection, feed, props } = this;
    const height = `${layout?.height ?? props.height ?? (props.compact ? 160 : 420)}px`;
    const ends = layout && [layout.span.from, layout.span.to].map((e) => spell(e, layout.span));
    /** @param {HTMLCanvasElement} canvas */
    const drawn = (canvas) => {
      if (layout !== this.#painted) this.paint(canvas);
      this.#painted = layout;
    };
    /** @param {Layout} layout @param {Span} span */
    const over = ({ x, top, bottom }, { from, to }) => ({
      left: `${x(from)}px`,
      width: `${x(to) - x(from)}px`,
      top: `${top}px`,
      height: `${bottom - top}px`,
    });
    return h(
      "div.trend-plot",
      {
        role: "application",
        tabindex: 0,
        "aria-roledescription": "chart",
        "aria-label": `Trend of ${props.paths.join(", ")}${ends ? `, ${ends.join(" to ")}` : ""}`,
        "aria-describedby": this.#id,
        "aria-busy": feed.loading || !feed.version,
        style: { height },
        ...this.#handlers,
      },
      h("canvas", { drawn }),
      layout && [
        selection &&
          h(
            "div.trend-selection",
            { style: over(layout, selection) },
            h("span", formatDuration((selection.to - selection.from) / 1000)),
          ),
        cursor &&
          h("div.trend-cursor", { style: over(layout, { from: cursor.time, to: cursor.time }) }),
        tooltip(this, layout),
      ],
    );
  }

  /** Where the range has no samples, the way to those that there are. */
  #vacancy() {
    const { feed, layout, draft } = this;
    if (!layout || draft || feed.loading || feed.error || !layout.traces.length) return null;
    const { span, end, traces } = layout;
    /** @param {import("./traces.js").Trace} trace */
    const shows = (trace) =>
      trace.indexAt(span.to) > trace.indexAt(span.from) ||
      trace.runs(span, end).some((run) => run.kind !== "silent" && run.kind !== "held");
    if (traces.some(shows)) return null;
    const newest = Math.max(...traces.map((each) => each.newest?.time ?? -Infinity));
    const length = span.to - span.from;
    const onclick = () => this.show({ from: newest - length * 0.95, to: newest + length * 0.05 });
    return h(
      "div.trend-vacancy",
      h("p", "No samples in this range."),
      newest > -Infinity && button("Go to the latest", { small: true, onclick }),
    );
  }
}
