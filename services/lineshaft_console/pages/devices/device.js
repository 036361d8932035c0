// One device: its state, signals, operations, calls, alarms and events.

import { summary } from "../events/summary.js";
import { alarms } from "../kit/alarms.js";
import {
  age,
  api,
  badge,
  button,
  card,
  connection,
  count,
  facts,
  h,
  link,
  load,
  loaded,
  may,
  Problem,
  subtree,
  time,
} from "../kit/index.js";
import { call, stops } from "./calling.js";
import { callTable, sentList } from "./calls.js";
import { careButtons } from "./care.js";
import { crumbs } from "./folder.js";
import { ownerOf, remembering } from "./nodes.js";
import { isUnsettled } from "./sent.js";
import { signalList } from "./signals.js";

/** @typedef {import("./page.js").Scene} Scene */

const FEW = 8;
const MORE = 50;
// The server looks through 500 of the plant's calls for each page.
const PAGES = 4;

/** @param {{scene: Scene, path: string}} first */
export function Device({ scene, path }) {
  const { page, stock, sent } = scene;
  const ending = new AbortController();
  const lengths = { operations: FEW, calls: FEW, open: FEW, alarms: FEW };
  const isOwn = (each) => ownerOf(stock.devices, each.path)?.path === path;
  const events = (/** @type {string} */ type) => ({ paths: [subtree(path)], types: [type] });

  // A new description gives no event.
  const described = load(describe, { events: events("device.*"), every: 30 }, ending.signal);
  const calls = load(readCalls, { events: events("call.*"), pause: 0.3 }, ending.signal);
  const recent = load(
    (signal) => api.get("/v1/events", { path: subtree(path), last: FEW }, { signal }),
    { events: { paths: [subtree(path)] }, pause: 2 },
    ending.signal,
  );
  /** The list of all devices has the fresher state. */
  const device = () => {
    const { signals = [], operations = [] } = described.data ?? {};
    return { ...described.data, ...stock.devices.get(path), signals, operations };
  };
  const target = { device, sent };
  const mayCall = () => may("call") && device().state !== "retired";
  const withPaths = remembering((signals, member) => {
    const all = signals.map((each) => ({ ...each, path: `${path}/${each.name}` }));
    const [name, description] = [member.slice(path.length + 1), "The device does not declare it."];
    return member ? [{ path: member, name, description }, ...all] : all;
  });
  const isDeclared = remembering(({ signals, operations }, member) =>
    [...signals, ...operations].some(({ name }) => `${path}/${name}` === member),
  );
  let linked = page.query.get("call");

  /** @param {AbortSignal} signal */
  async function describe(signal) {
    const query = { path, with_retired: true, page_size: 1 };
    const [found] = (await api.get("/v1/devices", query, { signal })).devices;
    if (found?.path === path) return found;
    stock.doubt(path);
    throw new Problem(404, { detail: `${path} is no longer a device.` });
  }

  /** @param {AbortSignal} signal */
  async function readCalls(signal) {
    sent.refresh();
    const state = ["queued", "sent", "unknown"];
    const open = await api.all("/v1/calls", "calls", { path, state }, { signal, limit: 500 });
    let [past, token] = [/** @type {any[]} */ ([]), ""];
    for (let left = Math.ceil(lengths.calls / FEW) * PAGES; left > 0; left--) {
      const answer = await api.get(
        "/v1/calls",
        { path, page_token: token, page_size: lengths.calls + open.length + 1 },
        { signal },
      );
      const ended = answer.calls.filter((each) => isOwn(each) && !state.includes(each.state));
      [past, token] = [past.concat(ended), answer.next_page_token];
      if (!token || past.length > lengths.calls) break;
    }
    const id = page.query.get("call");
    const named = id && (await api.get(`/v1/calls/${encodeURIComponent(id)}`).catch(() => null));
    return { open: open.filter(isOwn), past, named, further: Boolean(token) };
  }

  function changed() {
    calls.reload();
    scene.unknown.reload();
  }

  /** @param {keyof typeof lengths} list @param {boolean} shown @param {() => any} [then] */
  function more(list, shown, then) {
    const onclick = () => {
      lengths[list] += MORE;
      return then?.();
    };
    return shown && h("div.more", button("Show more", { small: true, kind: "quiet", onclick }));
  }

  function about() {
    const { type, supertypes, tags, site, host, alias, state, reason, since } = device();
    const search = (text) => h("a", { href: link("devices", path, { search: text }) }, text);
    const moved = (to) => {
      if (to !== path) page.go(scene.href(to), { replace: true });
    };
    return card(
      {
        class: "summary",
        title: [
          connection.stale ? badge(`was ${state}`, "warning") : badge(state),
          since && h("span.muted", " since ", time(since)),
          reason && h("span.reason", reason),
        ],
        actions: may("configure") && careButtons(device(), stock, moved),
      },
      facts([
        ["Type", type && [search(type), supertypes.length > 0 && ` (${supertypes.join(", ")})`]],
        ["Tags", tags.length > 0 && h("span.row", tags.map(search))],
        ["Site", site],
        ["Host", host],
        ["Its host calls it", alias],
      ]),
    );
  }

  /** @param {any[]} all */
  function operations(all) {
    const isChosen = ({ name }) => page.rest === `${path}/${name}`;
    const line = (operation) =>
      h(
        "li",
        {
          key: operation.name,
          class: { chosen: isChosen(operation) },
          ref: (element) => isChosen(operation) && !urgent() && element.scrollIntoView(false),
        },
        h(
          "div.grow",
          h("strong.path", operation.name),
          operation.interrupts && [" ", h("span.count", "interrupts")],
          h("p.muted", operation.description),
        ),
        mayCall() &&
          button("Call…", {
            small: true,
            "aria-label": `Call ${operation.name}`,
            onclick: () => call(target, operation),
          }),
      );
    const why = may("call") ? "A retired device takes no calls." : "Your role may not call them.";
    const shown = all.filter((each, index) => index < lengths.operations || isChosen(each));
    return card(
      { title: "Operations", flush: true, actions: !mayCall() && h("span.muted", why) },
      h("ul.notes", shown.map(line)),
      more("operations", all.length > shown.length),
    );
  }

  const urgent = () => page.query.has("call") || scene.unknown.data?.some(isOwn);

  /** @param {Set<string>} told The calls that stand among the tab's own. */
  function openCalls(told) {
    const { open = [], named } = calls.data ?? {};
    const others = open.filter(({ id }) => id !== named?.id);
    const rank = ({ state }) => ["unknown", "sent", "queued"].indexOf(state);
    const rows = [named || [], others.sort((a, b) => rank(a) - rank(b))]
      .flat()
      .filter(({ id }) => !told.has(id));
    return (
      rows.length > 0 &&
      card(
        { title: rows.every(isUnsettled) ? "Open calls" : "Calls", flush: true },
        callTable("Open calls", rows.slice(0, lengths.open), changed, path),
        more("open", rows.length > lengths.open),
      )
    );
  }

  function standing() {
    const own = /** @type {any[]} */ (alarms.data?.alarms.filter(isOwn) ?? []);
    const line = ({ id, path: where, priority, message, state, raised }) =>
      h(
        "li",
        { key: id },
        badge(priority),
        h("div.grow", h("strong", where.slice(path.length + 1)), " ", message),
        h("span.muted", state, " · ", age(raised)),
      );
    const actions = h("a", { href: link("alarms", "", { search: path }) }, "Open in Alarms");
    return (
      own.length > 0 &&
      card(
        { title: count(own.length, "alarm"), flush: true, actions },
        h("ul.notes", own.slice(0, lengths.alarms).map(line)),
        more("alarms", own.length > lengths.alarms),
      )
    );
  }

  const pastCalls = ({ past, further }) => [
    past.length
      ? callTable("Recent calls", past.slice(0, lengths.calls), changed, path)
      : h("p.none", further ? "None among the plant's latest calls." : "No call has ended yet."),
    more("calls", further || past.length > lengths.calls, calls.reload),
  ];

  function history({ events: some }) {
    const line = (event) =>
      h(
        "li",
        { key: event.id },
        h("strong", event.type),
        h(
          "div.grow",
          event.source.slice(path.length + 1),
          " ",
          h("span.muted", summary(event.data).replace(/^id: \w+$/, "")),
        ),
        h("span.muted", age(event.time)),
      );
    return some.length ? h("ul.notes", some.toReversed().map(line)) : h("p.none", "None yet.");
  }

  /** @param {any} whole */
  function members(whole) {
    // Samples may be published or imported below a device that does not declare them.
    const stray = page.rest !== path && !isDeclared(whole, page.rest) ? page.rest : "";
    const signals = withPaths(whole.signals, stray);
    const callable = whole.operations.length > 0 || signals.some((each) => each.writable);
    return [
      signals.length > 0 &&
        signalList({
          title: "Signals",
          signals,
          chosen: page.rest,
          calm: urgent(),
          href: (to) => scene.href(to || path),
          write: mayCall() && ((signal) => call(target, signal)),
        }),
      whole.operations.length > 0 && operations(whole.operations),
      (callable || calls.data?.past.length) &&
        card({ title: "Recent calls", flush: true }, loaded(calls, pastCalls)),
    ].map((part) => part || null);
  }

  return () => {
    if (linked !== page.query.get("call")) calls.reload();
    linked = page.query.get("call");
    const orders = sent.orders().filter(isOwn);
    const all = h("a", { href: link("events", "", { path }) }, "Open in Events");
    return h(
      "div.device.stack",
      { ref: () => () => ending.abort() },
      h(
        "div.pinned.stack",
        h("div.title", crumbs(scene, path), h("div.actions", mayCall() && stops(target))),
        orders.length > 0 && sentList(sent, orders, changed),
      ),
      about(),
      openCalls(new Set(orders.map((order) => order.call?.id))),
      standing(),
      loaded(described, members),
      card({ title: "Recent events", flush: true, actions: all }, loaded(recent, history)),
    );
  };
}
