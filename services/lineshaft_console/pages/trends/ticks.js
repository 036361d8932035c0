// Where an axis has its marks, and what they say.

import { fromWall, offset, wall, zoneName } from "../kit/index.js";
import { split } from "./ranges.js";

/** @typedef {{time: number, label: string, context: string}} Tick */

const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];
const MONTH = 30.4375 * DAY;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const STEPS = [
  ...[0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500],
  ...[SECOND, MINUTE].flatMap((unit) => [1, 2, 5, 10, 15, 30].map((count) => count * unit)),
  ...[1, 2, 3, 6, 12, 24, 48, 168, 336].map((count) => count * HOUR),
  ...[1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 2400].map((count) => count * MONTH),
];
const FIRST_MONDAY = 4 * DAY;

/**
 * At most about `most` round times on the zone's clocks. `context` is the date and the zone, at the
 * first tick and wherever they change.
 * @param {import("./ranges.js").Span} span @param {number} most @returns {Tick[]}
 */
export function timeTicks({ from, to }, most) {
  const step = STEPS.find((each) => (to - from) / each <= most) ?? 2400 * MONTH;
  const times = (step <= HOUR ? byClock : byCalendar)(from, to, step);
  let [date, zone] = ["", ""];
  return times.map((time) => {
    const [label, ownDate] = words(time, step);
    const ownZone = step >= MONTH && zone ? zone : zoneName(time);
    const changed = ownDate !== date || ownZone !== zone;
    const context = changed ? `${ownDate} ${ownZone === zone ? "" : ownZone}`.trim() : "";
    [date, zone] = [ownDate, ownZone];
    return { time, label, context };
  });
}

/** Evenly spaced, so an hour that comes twice has its ticks twice. */
function byClock(/** @type {number} */ from, /** @type {number} */ to, /** @type {number} */ step) {
  const origin = Math.floor((from + offset(from)) / HOUR) * HOUR - offset(from);
  const times = [];
  for (let n = Math.ceil((from - origin) / step); origin + n * step <= to; n++)
    times.push(origin + n * step);
  return times;
}

/** @param {number} from @param {number} to @param {number} step */
function byCalendar(from, to, step) {
  const start = new Date(from + offset(from));
  const months = Math.round(step / MONTH);
  const shift = step >= 7 * DAY ? FIRST_MONDAY : 0;
  const first =
    step >= MONTH
      ? Math.floor((start.getUTCFullYear() * 12 + start.getUTCMonth()) / months)
      : Math.floor((+start - shift) / step);
  const times = [];
  for (let n = first; ; n++) {
    const shown =
      step >= MONTH ? Date.UTC(Math.floor((n * months) / 12), (n * months) % 12) : n * step + shift;
    const time = fromWall(shown);
    if (time > to) return times;
    // A day whose midnight is skipped still begins, but a skipped hour has no tick.
    if (time >= from && (step >= DAY || time + offset(time) === shown)) times.push(time);
  }
}

/** @param {number} time @param {number} step */
function words(time, step) {
  const { whole, digits } = split(time);
  const [year, month, day, clock] = wall(whole).split(/[-T]/);
  const [name, date] = [MONTHS[+month - 1], `${year}-${month}-${day}`];
  if (step >= 12 * MONTH) return [year, ""];
  if (step >= MONTH) return [name, year];
  if (step >= DAY) return [`${+day} ${name}`, year];
  if (step >= SECOND) return [clock.slice(0, step >= MINUTE ? 5 : 8), date];
  const decimals = 3 - Math.floor(Math.log10(step) + 1e-9);
  const seconds = (clock.slice(6) + digits.padEnd(3, "0")).slice(0, 3 + decimals);
  return [`:${seconds}`, `${date} ${clock.slice(0, 5)}`];
}

/**
 * A scale with room around the values, and about `most` round values on it.
 * @param {number} least @param {number} greatest @param {number} most @param {boolean} whole
 */
export function valueTicks(least, greatest, most, whole) {
  if (least > greatest) return { low: 0, high: 1, ticks: [] };
  const size = Math.max(Math.abs(least), Math.abs(greatest));
  // Halves, since the difference of two huge values may be no number.
  const half = greatest / 2 - least / 2;
  const flat = half <= size * 1e-15 || half < 1e-300;
  const room = flat ? Math.max(size * 0.01, whole || size < 1e-290 ? 1 : 0) : half * 0.14;
  const low = Math.max(least - room, -Number.MAX_VALUE);
  const high = Math.min(greatest + room, Number.MAX_VALUE);
  const rough = Math.max(high / most - low / most, whole ? 1 : 0);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((each) => each * power * 1.25 >= rough) ?? 10);
  const decimals = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const digits = Math.floor(Math.log10(size + room)) - Math.floor(Math.log10(step));
  const long = decimals > 6 || (size >= 1e9 && (digits < 6 || size >= 1e16));
  const ticks = [];
  for (let n = Math.ceil(low / step); n * step <= high && ticks.length < 3 * most; n++) {
    const value = n * step;
    const label = long ? value.toExponential(Math.min(digits, 16)) : value.toFixed(decimals);
    ticks.push({ value, label: value ? label.replace(/^-/, "−").replace("e+", "e") : "0" });
  }
  return { low, high, ticks };
}
