// The API's page: /openapi.json, to search, read and try.

import { brand } from "../kit/frame.js";
import {
  api,
  button,
  card,
  code,
  count,
  facts,
  failure,
  h,
  header,
  loading,
  mount,
  notice,
  parse,
  redraw,
  redrawNow,
} from "../kit/index.js";
import { applyTheme } from "../kit/settings.js";
import { constraints, Fields, prose, resolve, typeName } from "./schemas.js";
import { Trial } from "./trial.js";

/** @typedef {{id: string, verb: string, route: string, tag: string, words: string, details: any}} Operation */

// A plant can have tens of thousands of operations.
const PAGE = 150;

/** @type {any} */
let spec;
/** @type {Operation[]} */
let all = [];
let found = all;
/** @type {Operation | undefined} */
let chosen;
/** @type {Error | undefined} */
let error;
let [search, length, signedIn] = ["", PAGE, false];

/** @param {string} route */
function readable(route) {
  // The server has escaped it, so it is sure to be valid.
  return decodeURIComponent(route);
}

async function start() {
  try {
    signedIn = await api.get("/v1/me").then(Boolean, () => false);
    // A cookie that has expired must not hide what anybody may read.
    const response = await fetch("/openapi.json", {
      credentials: signedIn ? "same-origin" : "omit",
    });
    spec = parse(await response.text());
    if (!response.ok) throw new Error(spec.detail);
    const operations = Object.entries(spec.paths).flatMap(([route, item]) =>
      Object.entries(item).map(([method, details]) => {
        const [verb, tag] = [method.toUpperCase(), details.tags[0]];
        const words = `${verb} ${readable(route)} ${tag} ${details.summary} ${details.description ?? ""}`;
        return { id: details.operationId, verb, route, tag, details, words: words.toLowerCase() };
      }),
    );
    const places = new Map(
      [...new Set(operations.map((each) => each.tag))].map((tag, place) => [tag, place]),
    );
    all = found = operations.sort((a, b) => Number(places.get(a.tag)) - Number(places.get(b.tag)));
    error = undefined;
  } catch (problem) {
    [spec, error] = [undefined, problem];
  }
  choose();
}

function choose() {
  chosen = all.find((each) => `#${each.id}` === location.hash);
  document.title = `${chosen ? `${chosen.verb} ${readable(chosen.route)}` : "HTTP API"} · Lineshaft`;
  redraw();
}

/** @param {any} event */
function narrow(event) {
  [search, length] = [event.target.value, PAGE];
  const words = search.toLowerCase().split(/\s+/);
  found = all.filter((each) => words.every((word) => each.words.includes(word)));
}

function index() {
  /** @param {Operation} each @param {number} place */
  const entry = (each, place) => [
    each.tag !== found[place - 1]?.tag && h("h2", { key: `tag ${each.tag}` }, each.tag),
    h(
      "a",
      { key: each.id, href: `#${each.id}`, "aria-current": each === chosen ? "page" : null },
      h("span.verb", each.verb),
      " ",
      h("span.path", readable(each.route)),
    ),
  ];
  return h(
    "aside.index",
    h("div.row", brand(), h("a.muted", { href: "#" }, "HTTP API")),
    h("input", {
      type: "search",
      "aria-label": "Search the routes",
      placeholder: "Search",
      value: search,
      oninput: narrow,
    }),
    h("p.hint", { role: "status" }, spec && count(found.length, "route")),
    h(
      "nav",
      { "aria-label": "Routes" },
      found.slice(0, length).map(entry),
      found.length > length &&
        button("Show more", { small: true, onclick: () => (length += PAGE) }),
    ),
  );
}

function introduction() {
  const first = `export LINESHAFT_TOKEN=$(lineshaft token create erp --role operator)
curl -H "Authorization: Bearer $LINESHAFT_TOKEN" ${location.origin}/v1/devices`;
  return [
    header("HTTP API", {
      about: `Lineshaft ${spec.info.version}`,
      actions: button("openapi.json", { href: "/openapi.json", icon: "download", download: true }),
    }),
    !signedIn &&
      notice(
        "info",
        h("a", { href: "/" }, "Sign in"),
        " to see the plant's own operations too, and to try the routes.",
      ),
    card({}, h("div.stack", h("p", prose(spec.info.description)), code(first))),
    card(
      { title: "What it has", class: "wide-only" },
      facts(spec.tags.map(({ name, description }) => [name, prose(description)])),
    ),
  ];
}

/** @param {Operation} operation */
function reference(operation) {
  const { verb, route, details } = operation;
  const parameters = (details.parameters ?? []).map((each) => resolve(spec, each));
  const schemaOf = (/** @type {any} */ part) => Object.values(part?.content ?? {})[0]?.schema;
  const parameter = ({ name, in: place, schema, required, description = "" }) =>
    h(
      "li",
      h(
        "div.row",
        h("code.name", name),
        h("span.muted", `${typeName(spec, schema)}, in the ${place}`),
        required && h("span.count", "required"),
      ),
      h("p", prose(`${description} ${constraints(schema)}`.trim())),
    );
  const response = ([status, given]) => {
    const { description, content } = resolve(spec, given);
    const schema = (content?.["application/json"] ?? Object.values(content ?? {})[0])?.schema;
    return h(
      "details.response",
      { open: status === "200" },
      h(
        "summary",
        h("strong", status === "default" ? "An error" : status),
        " ",
        prose(description),
      ),
      schema && h(Fields, { spec, schema }),
    );
  };
  const about = [
    details.summary.startsWith(operation.tag) ? "" : details.summary,
    details.description,
  ];
  return h(
    "div.stack",
    { key: operation.id },
    header([h("span.verb", verb), " ", readable(route)], {
      about: prose(about.filter(Boolean).join(" ")),
      back: { href: "#", label: "All routes" },
    }),
    h(
      "div.sides",
      h(
        "div.stack",
        parameters.length > 0 &&
          card({ title: "Parameters" }, h("ul.fields", parameters.map(parameter))),
        details.requestBody &&
          card(
            { title: "Body" },
            h(Fields, { spec, schema: schemaOf(details.requestBody), sent: true }),
          ),
        card({ title: "Answers" }, h("div.stack", Object.entries(details.responses).map(response))),
      ),
      h(Trial, { spec, operation, parameters, signedIn }),
    ),
  );
}

function view() {
  const content = error
    ? failure(error, start)
    : !spec
      ? loading()
      : chosen
        ? reference(chosen)
        : introduction();
  return h("div.api", { class: { chosen } }, index(), h("main.page", { tabindex: -1 }, content));
}

addEventListener("hashchange", () => {
  choose();
  redrawNow();
  scrollTo(0, 0);
  document.querySelector("main")?.focus({ preventScroll: true });
});
applyTheme();
mount(/** @type {Element} */ (document.getElementById("api")), view);
start();
