// Where everything stands in a chart, in CSS pixels.

import { formatUnit } from "../kit/index.js";
import { isAlarm } from "./feed.js";
import { valueTicks } from "./ticks.js";

/** @typedef {import("./traces.js").Trace} Trace */
/**
 * @typedef {object} Scale
 * @property {Trace[]} traces
 * @property {string} unit
 * @property {bigint} base What must be added to the ticks, for huge integers.
 * @property {{value: number, label: string}[]} ticks
 * @property {(value: any) => number} y
 * @property {(value: number) => number} tickY
 * @property {number} width Of its labels.
 */
/** A strip of states has no scales. @typedef {{top: number, bottom: number, traces: Trace[], scales: Scale[]}} Lane */
/** @typedef {{x: number, events: any[], alarm: any}} Cluster */
/** @typedef {ReturnType<typeof arrange>} Layout */

const [TITLE, STRIP, SPACE, EVENTS, AXIS] = [22, 22, 6, 26, 38];
const [LEAST_LANE, LEAST_COMPACT_LANE] = [84, 44];
const DIGIT = 6.8;
const CLUSTER = 30;
const PRIORITIES = ["low", "medium", "high", "critical"];

/**
 * @param {{traces: Trace[], span: import("./ranges.js").Span, end: number, events?: any[],
 *   width: number, height: number, overlay: boolean, compact: boolean, bands: boolean}} given
 */
export function arrange(given) {
  const { traces, span, end, events, width, overlay, compact, bands } = given;
  const groups = grouped(traces, overlay);
  const numeric = overlay && groups.length ? [groups] : groups.map((each) => [each]);
  const strips = traces.filter((each) => each.isState);
  const title = compact && traces.length < 2 ? 4 : TITLE;
  const top = events ? EVENTS : 0;
  const fixed = top + AXIS + strips.length * (title + STRIP + SPACE);
  const share = Math.floor((given.height - fixed) / (numeric.length || 1)) - title - SPACE;
  const tall = Math.max(share, compact ? LEAST_COMPACT_LANE : LEAST_LANE);
  let reached = top;
  /** @param {number} height */
  const place = (height) => {
    reached += title + height + SPACE;
    return { top: reached - SPACE - height, bottom: reached - SPACE };
  };
  /** @type {Lane[]} */
  const lanes = [
    ...numeric.map((own) => {
      const box = place(tall);
      const scales = own.map((each) => scale(each, box, span, end, bands));
      return { ...box, traces: own.flat(), scales };
    }),
    ...strips.map((trace) => ({ ...place(STRIP), traces: [trace], scales: [] })),
  ];
  if (!lanes.length) reached = given.height - AXIS;
  const gutters = lanes.map((lane) => lane.scales.reduce((sum, each) => sum + each.width, 0));
  const left = Math.round(Math.min(Math.max(compact ? 8 : 40, ...gutters), width / 2));
  const right = width - (compact ? 2 : 8);
  const perMs = (right - left) / (span.to - span.from);
  const x = (/** @type {number} */ time) => left + (time - span.from) * perMs;
  const time = (/** @type {number} */ at) => span.from + (at - left) / perMs;
  const bottom = reached - SPACE;
  const clusters = cluster(events ?? [], x, left, right);
  const box = { left, right, top, bottom, height: bottom + AXIS };
  return { ...given, ...box, lanes, clusters, titled: title === TITLE, x, time };
}

/** Signals share a scale if they share a unit. Without one, they do only in an overlay. */
function grouped(/** @type {Trace[]} */ traces, /** @type {boolean} */ overlay) {
  /** @type {Map<any, Trace[]>} */
  const groups = new Map();
  for (const trace of traces.filter((each) => !each.isState)) {
    const huge = typeof trace.newest?.value === "bigint";
    const key = huge || !(trace.unit || overlay) ? trace : formatUnit(trace.unit);
    groups.set(key, [...(groups.get(key) ?? []), trace]);
  }
  return [...groups.values()];
}

/**
 * @param {Trace[]} traces @param {{top: number, bottom: number}} box
 * @param {import("./ranges.js").Span} span @param {number} end @param {boolean} bands
 * @returns {Scale}
 */
function scale(traces, { top, bottom }, span, end, bands) {
  let { least, greatest } = extremes(traces, span, end);
  // A double cannot tell neighbours among huge integers apart, so they are drawn from a base.
  const close = typeof least === "bigint" && Number(greatest) - Number(least) < 1e12;
  const round = close ? 10n ** BigInt(String(BigInt(greatest) - least).length) : 1n;
  const base = close ? (least / round) * round : 0n;
  const number = (/** @type {any} */ value) =>
    typeof value === "bigint" ? Number(value - base) : value - Number(base);
  [least, greatest] = [number(least), number(greatest)];
  if (bands && !base && least <= greatest) {
    const edges = traces.flatMap(({ band }) => (band ? [band.low, band.high] : []));
    // A monitor that is still learning has a vast band, which must not flatten the signal.
    const [band, reach] = [extremes(edges, span, end), 4 * (greatest - least) || Infinity];
    least = Math.min(least, Math.max(band.least, least - reach));
    greatest = Math.max(greatest, Math.min(band.greatest, greatest + reach));
  }
  const whole = traces.every((each) => each.type === "integer");
  const most = Math.min(Math.max((bottom - top) / 32, 2.5), 9);
  const { low, high, ticks } = valueTicks(least, greatest, most, whole);
  const tickY = (/** @type {number} */ value) =>
    bottom - ((value / 2 - low / 2) / (high / 2 - low / 2)) * (bottom - top);
  const unit = formatUnit(traces[0].unit);
  const width = Math.max(3, ...ticks.map((each) => each.label.length)) * DIGIT + 12;
  return { traces, unit, base, ticks, width, tickY, y: (value) => tickY(number(value)) };
}

/** @param {Trace[]} traces @param {import("./ranges.js").Span} span @param {number} end */
function extremes(traces, span, end) {
  /** @type {any[]} */
  let [least, greatest] = [Infinity, -Infinity];
  for (const own of traces.map((each) => each.extremes(span, end))) {
    if (own.least < least) least = own.least;
    if (own.greatest > greatest) greatest = own.greatest;
  }
  return { least, greatest };
}

/** @param {any[]} events @param {(time: number) => number} x @param {number} left @param {number} right */
function cluster(events, x, left, right) {
  /** @type {Cluster[]} */
  const clusters = [];
  const rank = (/** @type {any} */ event) => PRIORITIES.indexOf(priority(event));
  for (const event of events) {
    const at = x(event.at);
    if (at < left || at > right) continue;
    let own = clusters.at(-1);
    if (!own || at - own.x >= CLUSTER) clusters.push((own = { x: at, events: [], alarm: null }));
    own.events.push(event);
    if (!isAlarm(event) || (own.alarm && rank(event) <= rank(own.alarm))) continue;
    // An alarm stands at its own time.
    if (!own.alarm) own.x = at;
    own.alarm = event;
  }
  return clusters;
}

/** @param {any} alarm An event. @returns {string} */
export function priority(alarm) {
  return PRIORITIES.includes(alarm.data?.priority) ? alarm.data.priority : "high";
}
