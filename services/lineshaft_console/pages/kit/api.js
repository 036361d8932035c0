// The HTTP API. A refusal is thrown as a Problem, whose message is fit to be shown.

import { advice } from "./advice.js";
import { parse, stringify } from "./json.js";

/**
 * @typedef {object} Options
 * @property {Record<string, any>} [query] A list repeats its name. Null and "" are left out.
 * @property {any} [body] Sent as JSON; a Blob or bytes as they are.
 * @property {string} [key] The idempotency key.
 * @property {Record<string, string>} [headers]
 * @property {AbortSignal} [signal]
 */

export class Problem extends Error {
  /** @param {number} status 0 if nothing answered. @param {Record<string, any>} body */
  constructor(status, body) {
    const told = body.detail || body.title || `The server answered with status ${status}.`;
    super(sentence(advice(told)));
    this.status = status;
    this.body = body;
  }
}

/** Only a plain first word gets a capital, since a path or a name must stay as it is spelled. */
const sentence = (/** @type {string} */ text) =>
  text.replace(/^(the|this|that|there|an?|no|it|only|you|your)\b(?= )/, (word) =>
    word.replace(/^./, (letter) => letter.toUpperCase()),
  );

/** Tells `unauthenticated` when the server no longer knows this browser. */
export const notices = new EventTarget();

// The server holds an answer back for at most a minute.
const READ_MS = 75_000;
/** Ends each read that waits for its answer. @type {Set<() => void>} */
const reads = new Set();

/** On a link that has gone silent, they would use up the browser's few connections. */
export function abandonReads() {
  for (const giveUp of reads) giveUp();
}

/** A fresh idempotency key. `crypto.randomUUID` is missing on plain HTTP. */
export function newKey() {
  const bytes = crypto.getRandomValues(new Uint8Array(16));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** A path of the plant as a part of a URL, with its slashes kept. @param {string} path */
export function encodePath(path) {
  return path.split("/").map(encodeURIComponent).join("/");
}

/** @param {string} route @param {Record<string, any> | URLSearchParams} [query] */
export function url(route, query = {}) {
  const pairs = query instanceof URLSearchParams ? [...query] : Object.entries(query);
  const text = pairs
    .flatMap(([name, values]) => [values].flat().map((value) => [name, value]))
    .filter(([, value]) => value !== null && value !== undefined && value !== "")
    .map((pair) => pair.map((part) => encodePath(String(part)).replaceAll("%3A", ":")).join("="))
    .join("&");
  return text ? `${route}${route.includes("?") ? "&" : "?"}${text}` : route;
}

/** Whether an error only says that its request was called off. @param {any} error */
export function aborted(error) {
  return error?.name === "AbortError";
}

/**
 * Gives the response of a request that has succeeded, with its body unread.
 * @param {string} method @param {string} route @param {Options} [options]
 */
export async function send(method, route, { query, body, key, headers, signal } = {}) {
  const raw = body instanceof Blob || body instanceof ArrayBuffer || ArrayBuffer.isView(body);
  const sent = new Headers(headers);
  if (key) sent.set("Idempotency-Key", key);
  if (body !== undefined && !sent.has("Content-Type"))
    sent.set("Content-Type", raw ? "application/octet-stream" : "application/json");
  const content = /** @type {BodyInit} */ (raw ? body : stringify(body));
  const own = new AbortController();
  const giveUp = () => own.abort(new Error("no answer"));
  const timer = method === "GET" ? setTimeout(giveUp, READ_MS) : undefined;
  if (timer) reads.add(giveUp);
  const either = AbortSignal.any(signal ? [signal, own.signal] : [own.signal]);
  const response = await reaching(
    fetch(url(route, query), { method, headers: sent, body: content, signal: either }),
  ).finally(() => {
    clearTimeout(timer);
    reads.delete(giveUp);
  });
  if (response.ok) return response;
  if (response.status === 401 && route !== "/v1/session")
    notices.dispatchEvent(new Event("unauthenticated"));
  const text = await reaching(response.text());
  const isJson = response.headers.get("Content-Type")?.includes("json") && text;
  throw new Problem(response.status, isJson ? parse(text) : {});
}

/** @template T @param {Promise<T>} transfer */
async function reaching(transfer) {
  try {
    return await transfer;
  } catch (error) {
    if (aborted(error)) throw error;
    throw new Problem(0, { detail: "The server does not answer. Check the network." });
  }
}

/** @param {string} method @param {string} route @param {Options} [options] @returns {Promise<any>} */
export async function request(method, route, options) {
  const text = await reaching((await send(method, route, options)).text());
  return text ? parse(text) : null;
}

/**
 * The API, whose reads end with `signal`. A change goes on, so that its outcome can be told.
 * @param {AbortSignal} [signal]
 */
export function client(signal) {
  /** @param {string} method */
  const change =
    (method) =>
    /** @param {string} route @param {any} [body] @param {Options} [options] */
    (route, body = {}, options = {}) =>
      request(method, route, { body, ...options });
  /** @param {string} route @param {Options["query"]} [query] @param {Options} [options] */
  const get = (route, query, options) => request("GET", route, { query, signal, ...options });
  return {
    get,
    post: change("POST"),
    put: change("PUT"),
    /** @param {string} route @param {Options} [options] */
    delete: (route, options) => request("DELETE", route, options),
    /**
     * The list `field` of all pages, or of as many as hold `limit` items.
     * @param {string} route @param {string} field @param {Options["query"]} [query]
     * @param {Options & {limit?: number}} [options]
     * @returns {Promise<any[]>}
     */
    async all(route, field, query, { limit = Infinity, ...options } = {}) {
      let items = /** @type {any[]} */ ([]);
      let token = "";
      do {
        const page = await get(route, { ...query, page_token: token }, options);
        items = items.concat(page[field]);
        token = page.next_page_token;
      } while (token && items.length < limit);
      return items;
    },
  };
}

export const api = client();

/** Offers content as a file. @param {string} name @param {Blob} content */
export function download(name, content) {
  const anchor = document.createElement("a");
  anchor.href = URL.createObjectURL(content);
  anchor.download = name;
  anchor.click();
  setTimeout(() => URL.revokeObjectURL(anchor.href), 60_000);
}
