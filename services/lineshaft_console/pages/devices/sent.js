// The calls that this tab has sent. Each is noted with its key before it leaves, so that neither a
// lost answer nor a reload can make a second one of it.

import { api, encodePath, parse, redraw, session, stringify } from "../kit/index.js";

/**
 * Without `call`, it is not known whether the server has it.
 * @typedef {{key: string, path: string, input: any, queue: string, at: number, call?: any}} Order
 */

const ANSWER_MS = 15_000;
const UNSETTLED = ["queued", "sent", "unknown"];

/** @param {any} call */
export function isUnsettled(call) {
  return UNSETTLED.includes(call.state);
}

/** @param {import("../kit/index.js").Page} page */
export function followSent(page) {
  // A key holds for one token, so another person must not repeat these.
  const prefix = `lineshaft.call ${session.identity?.name} `;
  /** @type {Order[]} */
  let orders = [];
  /** @type {Set<Order>} */
  const travelling = new Set();
  const store = (/** @type {(storage: Storage) => void} */ work) => {
    try {
      work(sessionStorage);
    } catch {
      // Without storage, a reload forgets the note. The call is still among the recent ones.
    }
  };
  store((storage) => {
    const names = Object.keys(storage).filter((name) => name.startsWith(prefix));
    orders = names.map((name) => parse(storage[name])).sort((a, b) => a.at - b.at);
  });

  /** @param {Order} order @param {any} [call] */
  function note(order, call) {
    order.call = call;
    const name = prefix + order.key;
    if (call && !isUnsettled(call)) store((storage) => storage.removeItem(name));
    else if (orders.includes(order)) store((storage) => storage.setItem(name, stringify(order)));
    redraw();
  }

  /** @param {Order} order */
  function forget(order) {
    orders = orders.filter((each) => each !== order);
    store((storage) => storage.removeItem(prefix + order.key));
  }

  // A request that waits for the end would hold one of the browser's six connections, which a stop
  // may need.
  const outcomes = page.load(
    async (signal) => {
      for (const order of orders.filter(({ call }) => call && isUnsettled(call))) {
        const answer = page.api.get(`/v1/calls/${order.call.id}`, {}, { signal });
        await answer.then(
          (call) => note(order, call),
          (error) => (error.status === 404 ? forget(order) : Promise.reject(error)),
        );
      }
      return true;
    },
    { every: 2, pause: 0.1 },
  );

  /** Throws if it was refused. Sending an order again starts nothing new. @param {Order} order */
  async function send(order) {
    if (travelling.has(order) || order.call) return;
    const first = !orders.includes(order);
    if (first) {
      const over = (each) => each.path === order.path && each.call && !isUnsettled(each.call);
      orders = [...orders.filter((each) => !over(each)), order];
    }
    travelling.add(order);
    note(order);
    const { key, path, input, queue } = order;
    const options = { key, query: { wait: "0s", queue }, signal: AbortSignal.timeout(ANSWER_MS) };
    try {
      note(order, await api.post(`/v1/call/${encodePath(path)}`, input, options));
    } catch (error) {
      const refused = error.status >= 400 && error.status < 500;
      // A problem's own `status` and `title` do no harm beside the call's fields.
      if (error.body?.id) note(order, error.body);
      else if (!first) throw error;
      else if (refused) {
        forget(order);
        throw error;
      }
    } finally {
      travelling.delete(order);
      outcomes.refresh();
    }
  }

  return { send, forget, travelling, orders: () => orders, refresh: outcomes.refresh };
}

/** @typedef {ReturnType<typeof followSent>} Sent */
