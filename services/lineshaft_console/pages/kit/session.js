// Who is signed in.

import { api } from "./api.js";
import { setPlantZone } from "./time.js";

/** @typedef {{name: string, role: string, rights: string[]}} Identity */

/** @type {{identity: Identity | null}} */
export const session = { identity: null };

/**
 * Whether the role has a right: read, publish, call, operate, configure or administer.
 * @param {string} right
 */
export function may(right) {
  return session.identity?.rights.includes(right) ?? false;
}

/** Takes up the session of the browser's cookie. Throws a Problem of status 401 if it has none. */
export async function resume() {
  const identity = await api.get("/v1/me");
  setPlantZone((await api.get("/v1/site")).timezone);
  session.identity = identity;
}

/** @param {{code: string} | {token: string}} proof */
export async function signIn(proof) {
  await api.post("/v1/session", proof);
  await resume();
}

export async function signOut() {
  await api.delete("/v1/session");
  session.identity = null;
}
