import { advice, stringify } from "../kit/index.js";

const LENGTH = 200;
// These say most, and identifiers least.
const FIRST = ["title", "error", "reason", "note"];
const LEFT_OUT = ["id", "run", "call", "signals", "score"];

/** An event's data in one line. @param {any} data */
export function summary(data) {
  const word = (/** @type {any} */ value) => (typeof value === "string" ? value : stringify(value));
  if (data?.constructor !== Object) return data === null ? "" : word(data).slice(0, LENGTH);
  if (typeof data.message === "string" && data.message) return data.message.slice(0, LENGTH);
  const said = Object.entries(data).filter(
    ([, value]) => !["", "null", "{}", "[]"].includes(word(value)),
  );
  const telling = said.filter(([name]) => !LEFT_OUT.includes(name));
  const first = telling.filter(([name]) => FIRST.includes(name)).map(([, value]) => word(value));
  const others = (telling.length ? telling : said)
    .filter(([name]) => !FIRST.includes(name))
    .map(([name, value]) => `${name}: ${word(value)}`);
  return advice([...first, ...others].join(" · ")).slice(0, LENGTH);
}
