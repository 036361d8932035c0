// A request to fill in, copy as a curl line, and send.

import {
  button,
  card,
  code,
  confirm,
  copy,
  download,
  encodePath,
  failure,
  field,
  h,
  newKey,
  notice,
  parse,
  redraw,
  stringify,
  url,
} from "../kit/index.js";
import { example } from "./schemas.js";

const MAX_SHOWN = 100_000;
// A stream has no end, so it is listened to for this long.
const LISTEN_MS = 10_000;
const KEY = "Idempotency-Key";

const quoted = (/** @type {string} */ text) => `'${text.replaceAll("'", "'\\''")}'`;

/** @param {{spec: any, operation: import("./main.js").Operation, parameters: any[]}} first */
export function Trial({ spec, operation: { verb, route, details }, parameters }) {
  const [mediaType, content] = Object.entries(details.requestBody?.content ?? {})[0] ?? [];
  const isJson = mediaType === "application/json";
  /** @type {Record<string, string>} */
  const values = parameters.some((each) => each.name === KEY) ? { [KEY]: newKey() } : {};
  let body = isJson ? stringify(example(spec, content.schema), 2) : "";
  /** @type {File | undefined} */
  let file;
  /** @type {{status: string, text: string, cut?: boolean, file?: Blob} | undefined} */
  let answer;
  /** @type {Error | undefined} */
  let error;
  let reading = new AbortController();

  function address() {
    const query = parameters
      .filter((each) => each.in === "query" && values[each.name])
      .map(({ name, schema }) => [
        name,
        schema.type === "array" ? values[name].split(/, */) : values[name],
      ]);
    const path = route.replace(/\{(\w+)\}/g, (whole, name) =>
      values[name] ? encodePath(values[name]) : whole,
    );
    return url(path, Object.fromEntries(query));
  }

  function headers() {
    const given = parameters.filter((each) => each.in === "header" && values[each.name]);
    const pairs = given.map(({ name }) => [name, values[name]]);
    return mediaType ? [...pairs, ["Content-Type", mediaType]] : pairs;
  }

  function curl() {
    const lines = [
      `curl -sS${verb === "GET" ? "" : ` -X ${verb}`} ${quoted(location.origin + address())}`,
      '-H "Authorization: Bearer $LINESHAFT_TOKEN"',
      ...headers().map((pair) => `-H ${quoted(pair.join(": "))}`),
      mediaType &&
        (isJson ? `--data-raw ${quoted(body.replace(/\n\s*/g, " "))}` : "--data-binary @FILE"),
    ];
    return lines.filter(Boolean).join(" \\\n  ");
  }

  async function send() {
    const missing = parameters.find((each) => each.in === "path" && !values[each.name]);
    error = missing && new Error(`Fill in ${missing.name}.`);
    if (error) return;
    const text = [
      h("p", "This is no rehearsal. It can change the plant or move a machine."),
      code(`${verb} ${address()}`),
    ];
    if (
      verb !== "GET" &&
      !(await confirm({ title: "Send this request?", text, action: "Send", danger: true }))
    )
      return;
    reading.abort();
    reading = new AbortController();
    answer = undefined;
    try {
      const sent = mediaType && (isJson ? body : file);
      const options = { method: verb, headers: Object.fromEntries(headers()), body: sent };
      const response = await fetch(address(), { ...options, signal: reading.signal });
      // After a 5xx it is not known what was done, and only the same key makes a repeat safe.
      if (values[KEY] && response.status < 500) values[KEY] = newKey();
      await show(response);
    } catch (problem) {
      if (problem.name !== "AbortError")
        error = new Error(`No answer has come: ${problem.message}`);
    }
  }

  /** @param {Response} response */
  async function show(response) {
    const type = response.headers.get("Content-Type") ?? "";
    const own = reading;
    answer = { status: `${response.status} ${response.statusText}`, text: "" };
    const shown = answer;
    if (!/json|^text/.test(type)) return void (shown.file = await response.blob());
    if (type.includes("event-stream")) setTimeout(() => own.abort(), LISTEN_MS);
    const reader = /** @type {ReadableStream<any>} */ (response.body)
      .pipeThrough(new TextDecoderStream())
      .getReader();
    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      shown.text += read.value;
      redraw();
      if (shown.text.length > MAX_SHOWN) {
        Object.assign(shown, { text: shown.text.slice(0, MAX_SHOWN), cut: true });
        return own.abort();
      }
    }
    if (type.includes("json")) shown.text = stringify(parse(shown.text), 2);
  }

  /** @param {any} parameter */
  const input = ({ name, schema }) =>
    field(
      name,
      h("input", {
        type: "text",
        autocapitalize: "off",
        placeholder: schema.type === "array" ? "a, b" : (schema.examples ?? schema.enum)?.[0],
        value: values[name],
        oninput: (event) => (values[name] = event.target.value),
      }),
    );

  const bodyField = () =>
    isJson
      ? h("textarea.mono", {
          rows: Math.min(14, body.split("\n").length + 1),
          spellcheck: "false",
          value: body,
          oninput: (event) => (body = event.target.value),
        })
      : h("input", { type: "file", onchange: (event) => (file = event.target.files[0]) });

  return (/** @type {{signedIn: boolean}} */ { signedIn }) =>
    card(
      { title: "Try it", ref: () => () => reading.abort() },
      h(
        "div.stack",
        parameters.length > 0 && h("div.inputs", parameters.map(input)),
        mediaType && field("Body", bodyField()),
        code(curl()),
        h(
          "div.actions",
          signedIn && button(verb === "GET" ? "Send" : "Send…", { kind: "primary", onclick: send }),
          button("Copy the curl line", { icon: "copy", onclick: () => copy(curl()) }),
          !signedIn && h("span", h("a", { href: "/" }, "Sign in"), " to send it from here."),
        ),
        error && failure(error),
        answer && [
          h("h3", { role: "status" }, answer.status),
          answer.cut && notice("info", "The answer is long, so only its start is shown."),
          answer.text &&
            h(
              "pre.code.answer",
              { tabindex: 0, role: "region", "aria-label": "Answer" },
              answer.text,
            ),
          answer.file &&
            h(
              "div",
              button("Save the file", {
                onclick: () => download("answer", /** @type {Blob} */ (answer?.file)),
              }),
            ),
        ],
      ),
    );
}
