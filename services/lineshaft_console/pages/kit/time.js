// Times, in the zone that the person has chosen and by the server's clock.
// A time is ISO 8601 text as the API gives it, or milliseconds since 1970.

import { setting } from "./settings.js";

/** @typedef {string | number} Time */

/** @type {Record<string, number>} */
const SECONDS = { w: 604_800, d: 86_400, h: 3600, m: 60, min: 60, s: 1, ms: 0.001 };
const DAY = 86_400_000;
const WRITTEN =
  /^(?:(\d{4})-(\d\d?)-(\d\d?))?[T ]*(?:(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?)? *(Z|UTC|[+-]\d\d:?\d\d)?$/i;

/** @type {Map<string, Intl.DateTimeFormat>} */
const formats = new Map();
const browserZone = Intl.DateTimeFormat().resolvedOptions().timeZone;
let plantZone = "UTC";
let origin = Date.now() - performance.now();

/** @param {string} name */
export function setPlantZone(name) {
  try {
    Intl.DateTimeFormat("en", { timeZone: name });
    plantZone = name;
  } catch {
    plantZone = "UTC";
  }
}

/** The zones that a person can choose from. */
export function zones() {
  return { plant: plantZone, browser: browserZone, utc: "UTC" };
}

/** The IANA name of the zone in which times are shown. @returns {string} */
export function zone() {
  return /** @type {Record<string, string>} */ (zones())[setting("zone") ?? "plant"] ?? plantZone;
}

/** Notes what the server's clock says at this moment. @param {Time} time */
export function setClock(time) {
  origin = millis(time) - performance.now();
}

/** The server's time in milliseconds. A panel's own clock is often wrong. */
export function now() {
  return origin + performance.now();
}

/** Milliseconds since 1970, with a fraction. @param {Time} time */
export function millis(time) {
  if (typeof time === "number") return time;
  const fraction = /\.\d+/.exec(time)?.[0];
  return fraction ? Date.parse(time.replace(fraction, "")) + +fraction * 1000 : Date.parse(time);
}

/** Exact nanoseconds since 1970. @param {string} time */
export function nanos(time) {
  const digits = /\.(\d+)/.exec(time)?.[1] ?? "";
  const whole = BigInt(Date.parse(time.replace(/\.\d+/, "")));
  return whole * 1_000_000n + BigInt(digits.padEnd(9, "0").slice(0, 9));
}

/** ISO 8601 in UTC, for a request or a link. @param {Time} time */
export function iso(time) {
  return new Date(millis(time)).toISOString().replace(".000Z", "Z");
}

/** @param {number} at @param {string} locale @param {"short" | "longOffset"} style */
function zonePart(at, locale, style) {
  const key = `${zone()} ${locale} ${style}`;
  const format =
    formats.get(key) ?? new Intl.DateTimeFormat(locale, { timeZone: zone(), timeZoneName: style });
  formats.set(key, format);
  return format.formatToParts(at).find((part) => part.type === "timeZoneName")?.value ?? "";
}

/** How many milliseconds the zone's clocks are ahead of UTC. @param {Time} time */
export function offset(time) {
  const match = /([+−-])(\d\d):(\d\d)/.exec(zonePart(millis(time), "en-US", "longOffset"));
  return match ? (match[1] === "+" ? 60_000 : -60_000) * (+match[2] * 60 + +match[3]) : 0;
}

/** The zone's short name at a time, such as CET or UTC+5:30. @param {Time} [time] */
export function zoneName(time = now()) {
  // Each locale only knows the abbreviations of its own part of the world.
  const british = zonePart(millis(time), "en-GB", "short");
  if (!/^GMT./.test(british)) return british;
  return zonePart(millis(time), "en-US", "short").replace("GMT", "UTC");
}

/** What the zone's clocks show, as `2026-03-01T14:05:09.250`. @param {Time} time */
export function wall(time) {
  return new Date(Math.floor(millis(time)) + offset(time)).toISOString().slice(0, -1);
}

/**
 * The time at which the zone's clocks show what UTC's show at `shown`. Of an hour that comes
 * twice it is the first, and one that is skipped moves forward.
 * @param {number} shown
 */
export function fromWall(shown) {
  const [early, late] = [shown - offset(shown - DAY), shown - offset(shown + DAY)];
  return early + offset(early) !== shown && late + offset(late) === shown ? late : early;
}

/**
 * Such as `2026-03-01 14:05:09 CET`. With `date: "auto"`, today's date is left out.
 * @param {Time | null | undefined} time
 * @param {{date?: boolean | "auto", precision?: "m" | "s" | "ms", zone?: boolean}} [options]
 */
export function formatTime(time, { date = true, precision = "s", zone = true } = {}) {
  if (time === null || time === undefined) return "";
  const [day, clock] = wall(time).split("T");
  const dated = date === "auto" ? !wall(now()).startsWith(day) : date;
  const words = [dated && day, clock.slice(0, { m: 5, s: 8, ms: 12 }[precision])];
  return [...words, zone && zoneName(time)].filter(Boolean).join(" ");
}

/**
 * Reads `2026-03-01 14:05`, `14:05`, ISO 8601, `now`, `today`, `yesterday` or `-2h`.
 * Gives milliseconds, or null for what is no time.
 * @param {string} text
 * @returns {number | null}
 */
export function parseTime(text) {
  const word = text.trim().toLowerCase();
  const midnight = Math.floor((now() + offset(now())) / DAY) * DAY;
  if (word === "now") return now();
  if (word === "today") return fromWall(midnight);
  if (word === "yesterday") return fromWall(midnight - DAY);
  if (/^[+-]/.test(word)) {
    const seconds = parseDuration(word.slice(1));
    const time = seconds === null ? NaN : now() + (word[0] === "-" ? -1000 : 1000) * seconds;
    return Math.abs(time) < 9e12 ? time : null;
  }
  const named = /^(.*:\d\d(?:\.\d+)?) +([a-z]{3,5}|utc[+-][\d:]+)$/.exec(word);
  if (named && named[2] !== "utc") {
    // As formatTime writes it. The name tells the two passes of a repeated hour apart.
    const first = parseTime(named[1]);
    const passes = first === null ? [] : [first, first + offset(first) - offset(first + DAY)];
    const fits = (/** @type {number} */ at) =>
      zoneName(at).toLowerCase() === named[2] && wall(at) === wall(passes[0]);
    return passes.find(fits) ?? null;
  }
  const [, year, month, day, hour, minute, second, fraction, suffix] = WRITTEN.exec(word) ?? [];
  if (!year && !hour) return null;
  const date = year ? Date.UTC(+year, +month - 1, +day) : midnight;
  if (year && new Date(date).getUTCMonth() !== +month - 1) return null;
  if (+hour > 23 || +minute > 59 || +second > 59) return null;
  const shown = date + ((+(hour ?? 0) * 60 + +(minute ?? 0)) * 60 + +(second ?? 0)) * 1000;
  const [, sign, hours = 0, minutes = 0] = /([+-])(\d\d):?(\d\d)/.exec(suffix ?? "") ?? [];
  const ahead = (sign === "-" ? -60_000 : 60_000) * (+hours * 60 + +minutes);
  return (suffix ? shown - ahead : fromWall(shown)) + +`0.${fraction ?? 0}` * 1000;
}

/** Reads `90s`, `1.5h` or `1h 30m` as seconds, or gives null. @param {string} text */
export function parseDuration(text) {
  const part = /(\d+(?:\.\d+)?) *(ms|min|[wdhms]) */g;
  const word = text.trim().toLowerCase();
  if (!word || word.replace(part, "")) return null;
  return [...word.matchAll(part)].reduce((sum, [, count, unit]) => sum + +count * SECONDS[unit], 0);
}

/** Such as `250 ms`, `45 s` or `2 h 5 min`. @param {number} seconds @param {1 | 2} [units] */
export function formatDuration(seconds, units = 2) {
  if (seconds < 0) return `−${formatDuration(-seconds, units)}`;
  if (seconds > 0 && seconds < 1) return `${+(seconds * 1000).toPrecision(3)} ms`;
  if (seconds < 60)
    return `${units === 1 || seconds >= 10 ? Math.floor(seconds) : +seconds.toFixed(1)} s`;
  const [large, small] =
    seconds < 3600 ? ["min", "s"] : seconds < 86_400 ? ["h", "min"] : ["d", "h"];
  const rest = Math.floor((seconds % SECONDS[large]) / SECONDS[small]);
  const first = `${Math.floor(seconds / SECONDS[large])} ${large}`;
  return rest && units === 2 ? `${first} ${rest} ${small}` : first;
}

/** Such as `now`, `5 min ago` or `in 2 h`. @param {Time} time */
export function formatAge(time) {
  const seconds = (now() - millis(time)) / 1000;
  if (Math.abs(seconds) < 2) return "now";
  return seconds > 0 ? `${formatDuration(seconds, 1)} ago` : `in ${formatDuration(-seconds, 1)}`;
}
