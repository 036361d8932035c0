// The plant's alarms, which the frame and the pages share so that they are read once.

import { api } from "./api.js";
import { load } from "./loading.js";

/** @typedef {Record<string, any>} Alarm */

export const PRIORITIES = ["critical", "high", "medium", "low"];
const STATES = ["unacknowledged", "acknowledged", "returned", "shelved", "suppressed"];

/** @type {import("./loading.js").Resource<{alarms: Alarm[], flood_began: string | null}>} */
export let alarms;

/** Keeps `alarms` fresh, with the most urgent first. @param {AbortSignal} signal */
export function followAlarms(signal) {
  const read = async (/** @type {AbortSignal} */ signal) => {
    const answer = await api.get("/v1/alarms", {}, { signal });
    answer.alarms.sort(byUrgency);
    return answer;
  };
  // An alarm that is shelved or suppressed changes without an event.
  alarms = load(read, { events: { types: ["alarm.*"] }, every: 30 }, signal);
}

/** Whether it is neither shelved nor suppressed. @param {Alarm} alarm */
export function audible(alarm) {
  return STATES.indexOf(alarm.state) < 3;
}

/** @param {Alarm} alarm */
export function unseen(alarm) {
  return alarm.state === "unacknowledged" || alarm.state === "returned";
}

/** @param {Alarm} a @param {Alarm} b */
function byUrgency(a, b) {
  // An active alarm keeps the place of its priority, also when somebody has seen it.
  const rank = (/** @type {Alarm} */ alarm) => Math.max(1, STATES.indexOf(alarm.state));
  return (
    rank(a) - rank(b) ||
    PRIORITIES.indexOf(a.priority) - PRIORITIES.indexOf(b.priority) ||
    STATES.indexOf(a.state) - STATES.indexOf(b.state) ||
    Number(b.id) - Number(a.id)
  );
}
