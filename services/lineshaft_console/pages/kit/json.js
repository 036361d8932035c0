// JSON in which integers beyond 2^53 are BigInt, so that no digit is lost either way.

const LONG_INTEGER = /(?<![\d.])\d{16,}(?![\d.eE])/;
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/g;
// Stands before the digits while they travel as a string. No text from outside can guess it.
const MARK = `integer-${crypto.getRandomValues(new Uint32Array(3)).join("-")}:`;
const MARKED = new RegExp(`"${MARK}(-?\\d+)"`, "g");

/** @param {string} text @returns {any} */
export function parse(text) {
  if (!LONG_INTEGER.test(text)) return JSON.parse(text);
  const marked = text.replace(TOKEN, (token) =>
    /^-?[1-9]\d{15,}$/.test(token) && !Number.isSafeInteger(Number(token))
      ? `"${MARK}${token}"`
      : token,
  );
  return JSON.parse(marked, (_, value) =>
    typeof value === "string" && value.startsWith(MARK) ? BigInt(value.slice(MARK.length)) : value,
  );
}

/** @param {any} value @param {number} [indent] @returns {string} */
export function stringify(value, indent) {
  /** @param {string} _ @param {any} each */
  const mark = (_, each) => (typeof each === "bigint" ? MARK + each : each);
  return JSON.stringify(value, mark, indent)?.replace(MARKED, "$1");
}
