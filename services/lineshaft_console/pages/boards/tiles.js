// A board's tiles, on their grid. Their type grows with them, so one view serves desk and wall.

import { alarms, audible, unseen } from "../kit/alarms.js";
import {
  connection,
  formatAge,
  formatTime,
  formatUnit,
  formatValue,
  h,
  icon,
  isStale,
  latest,
  link,
  matches,
  millis,
  now,
  subtree,
} from "../kit/index.js";
import { Fitted, Plot } from "./fitting.js";
import { reading, STALE } from "./readings.js";

/** @typedef {import("./store.js").Tile} Tile */
/** @typedef {import("./sources.js").Sources} Sources */
/** @typedef {import("./readings.js").Flag} Flag */
/** @typedef {{body: any, note?: string, abnormal?: Flag, doubt?: Flag}} Face */

/** @type {Record<string, string>} */
export const KINDS = {
  number: "Number",
  gauge: "Gauge",
  trend: "Trend",
  state: "State",
  device: "Device",
  alarms: "Alarms",
};
const ALARM_EMS = 2.9;
const LINE = 14;
const RECENT_MS = 60_000;

const unlinked = () => connection.stale || connection.asleep;

/** @param {Tile} tile */
export function titleOf({ title, paths, kind }) {
  if (kind === "alarms" && !title)
    return paths[0] === "#" ? "Alarms" : `Alarms of ${paths[0] ?? "…"}`;
  return title || paths.join(", ") || KINDS[kind];
}

/** @param {string} text @param {string} [unit] */
function large(text, unit = "") {
  // Capitals are wider. A long text takes two lines, but a number is never broken or cut.
  const length = text.length + (text.match(/\p{Lu}|[mw]/gu)?.length ?? 0) / 3;
  const long = length > LINE && text.includes(" ");
  const letters = Math.max((long ? LINE : Math.min(length, 24)) + Math.min(unit.length, 12) / 2, 3);
  return h(
    "p.board-large",
    { class: { long }, style: { "--letters": letters } },
    h("span.reading", text),
    unit && [" ", h("small", unit)],
  );
}

/** A moving analog indicator: a pointer on a scale with the normal band. */
function scale(/** @type {Tile} */ tile, /** @type {number | undefined} */ value) {
  const { minimum, maximum, normal_low: low, normal_high: high } = tile;
  if (minimum === null || maximum === null || minimum >= maximum) return null;
  const share = (/** @type {number} */ at) =>
    100 * Math.min(Math.max((at / 2 - minimum / 2) / (maximum / 2 - minimum / 2), 0), 1);
  const band = { left: `${share(low ?? minimum)}%`, right: `${100 - share(high ?? maximum)}%` };
  const banded = low !== null || high !== null;
  const normal =
    low === null ? `up to ${high}` : high === null ? `from ${low}` : `${low} to ${high}`;
  return h(
    "div.board-scale",
    h(
      "div.track",
      banded && h("div.band", { style: band }),
      value !== undefined && h("div.pointer", { style: { left: `${share(value)}%` } }),
    ),
    h(
      "div.ends",
      h("span", formatValue(minimum)),
      banded && h("span.normal", `normal ${normal}`),
      h("span", formatValue(maximum)),
    ),
  );
}

/** @param {Tile} tile @param {Sources} sources @returns {Face} */
function signalFace(tile, sources) {
  const [path] = tile.paths;
  const around = { stale: isStale(path), device: sources.device(path), now: now() };
  const sample = latest(path);
  const { text, number, abnormal, doubt } = reading(tile, sample, around);
  if (!sample || sample.value === null) return { body: null, doubt };
  const unit = number === undefined ? "" : formatUnit(tile.unit || sources.signal(path)?.unit);
  // Without a device to vouch for it, as after a rename, only its age tells that a value is dead.
  const aged = !around.device && !doubt && around.now - millis(sample.time) > RECENT_MS;
  return {
    body: [large(text, unit), tile.kind === "gauge" && scale(tile, number)],
    note: aged ? formatAge(sample.time) : "",
    abnormal,
    doubt,
  };
}

/** @param {Tile} tile @param {Sources} sources @returns {Face} */
function deviceFace({ paths: [path] }, sources) {
  const device = sources.device(path);
  const doubt = unlinked() || sources.doubtful ? STALE : undefined;
  if (!device || device.path !== path) {
    const word = device === undefined ? "No value yet" : "No such device";
    return { body: null, doubt: doubt ?? { word, icon: "help" } };
  }
  const since = formatTime(device.since, { date: "auto", precision: "m" });
  const note = [since && `since ${since}`, device.reason].filter(Boolean).join(": ");
  return {
    body: [
      large(device.state.replace(/^./, (/** @type {string} */ first) => first.toUpperCase())),
      h("p.board-note", note),
    ],
    abnormal: device.state === "offline" ? { word: "Abnormal", icon: "high" } : undefined,
    doubt,
  };
}

/** @param {Tile} tile @returns {Face} */
function alarmsFace({ paths: [path] }) {
  const unread = { word: alarms.error ? "Cannot be read" : "No value yet", icon: "help" };
  const doubt = unlinked() ? STALE : alarms.error || !alarms.data ? unread : undefined;
  const own = (alarms.data?.alarms ?? []).filter((alarm) => matches(subtree(path), alarm.path));
  const standing = own.filter(audible);
  const silenced = own.length - standing.length;
  const note = silenced > 0 && h("p.board-note", `${silenced} shelved or suppressed`);
  if (!standing.length) return { body: alarms.data ? [large("None"), note] : null, doubt };
  const line = (/** @type {any} */ alarm) =>
    h(
      "li",
      { key: alarm.id, class: [alarm.priority, { unseen: unseen(alarm) }] },
      icon(alarm.priority),
      h(
        "div",
        h("p.what", alarm.message),
        h(
          "p.board-note",
          `${alarm.priority}, ${alarm.state}, ${formatAge(alarm.raised)}: ${alarm.path}`,
        ),
      ),
    );
  /** @param {{height: number, em: number}} room */
  function list({ height, em }) {
    const fitting = Math.max(1, Math.floor(height / (ALARM_EMS * em)));
    return h("ul.board-alarms", standing.slice(0, fitting).map(line));
  }
  const abnormal = { word: `${standing.length} standing`, icon: standing[0].priority };
  return { body: h(Fitted, { view: list }), abnormal, doubt };
}

/** @param {Tile} tile @param {Sources} sources @param {boolean} wall @returns {Face} */
function face(tile, sources, wall) {
  if (!tile.paths.length) return { body: h("p.board-note", "Choose what it shows.") };
  if (tile.kind === "alarms") return alarmsFace(tile);
  if (tile.kind === "device") return deviceFace(tile, sources);
  if (tile.kind !== "trend") return signalFace(tile, sources);
  const body = h(Plot, { paths: tile.paths, span: tile.span, wall });
  return { body, doubt: unlinked() ? STALE : undefined };
}

/** @param {Tile} tile */
function closerLook({ kind, paths, span }) {
  if (kind === "alarms") return link("alarms");
  if (kind === "device") return link("devices", paths[0]);
  return link("trends", "", { path: paths, from: span ? `-${span}s` : "" });
}

/**
 * `edit` gives a tile its key and its controls in the editor.
 * @param {import("./store.js").Board} board @param {Sources} sources
 * @param {{wall?: boolean, edit?: (tile: Tile) => {key: any, cover: any}}} [options]
 */
export function grid({ tiles, columns }, sources, { wall = false, edit } = {}) {
  sources.want(tiles);
  /** @param {Tile} tile @param {number} index */
  function view(tile, index) {
    const { body, note, abnormal, doubt } = face(tile, sources, wall);
    const { key = index, cover = null } = edit?.(tile) ?? {};
    const title = titleOf(tile);
    const flag = (/** @type {Flag | undefined} */ given, /** @type {string} */ kind) =>
      given && h("span.board-flag", { class: kind }, icon(given.icon), given.word);
    // Alarms have the colour of their highest priority.
    const tone = abnormal && (tile.kind === "alarms" ? abnormal.icon : "high");
    return h(
      "section.board-tile",
      {
        key,
        class: [`is-${tile.kind}`, tone, { abnormal, doubtful: doubt, wide: tile.width > 1 }],
        style: { "--width": Math.min(tile.width, columns), "--height": tile.height },
        "aria-label": title,
      },
      h(
        "div.board-face",
        { inert: tile.kind === "trend" && Boolean(edit) },
        h(
          "header",
          h("h2", { title }, wall || edit ? title : h("a", { href: closerLook(tile) }, title)),
          flag(abnormal, "alert"),
          body && flag(doubt, "doubt"),
          note && h("span.board-note", note),
        ),
        h("div.board-body", body ?? flag(doubt, "doubt")),
      ),
      cover,
    );
  }
  return h("div.board-grid", { style: { "--columns": columns } }, tiles.map(view));
}
