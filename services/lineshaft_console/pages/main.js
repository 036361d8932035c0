// Signs in, and then shows the page that the address names.

import { followAlarms } from "./kit/alarms.js";
import { api, notices } from "./kit/api.js";
import { Entrance } from "./kit/entrance.js";
import { frame } from "./kit/frame.js";
import { watch } from "./kit/live.js";
import { leave, route } from "./kit/router.js";
import { resume, session, signIn, signOut } from "./kit/session.js";
import { applyTheme } from "./kit/settings.js";
import { clearToasts, toast } from "./kit/toasts.js";
import { h, mount, redraw } from "./kit/view.js";
import { failure, loading } from "./kit/widgets.js";

const RETRY_MS = 3000;
// A service trusts a token for three seconds after it has checked it.
const TOKEN_CACHE_MS = 3500;
const USED = "This link has been used already, or has expired. Each link signs in once.";

/** Lasts while somebody is signed in. @type {AbortController | undefined} */
let stay;
/** @type {Error | undefined} */
let trouble;
let [asking, note] = [true, ""];

function enter() {
  end("");
  stay = new AbortController();
  followAlarms(stay.signal);
  watch({ events: { types: ["token.revoked"] }, onEvent: revoked }, stay.signal);
  route();
}

/** A stream that is open outlasts its token, so the page would look signed in. @param {any} event */
function revoked({ data }) {
  // Anybody may publish an event, so it is the server's refusal that signs out.
  const check = () => api.get("/v1/me").catch(() => {});
  if (data?.name !== session.identity?.name) return;
  check();
  setTimeout(check, TOKEN_CACHE_MS);
}

/** @param {string} why */
function end(why) {
  leave();
  clearToasts();
  stay?.abort();
  [stay, asking, note] = [undefined, false, why];
  redraw();
}

/** Takes the code out of the address, so that it is neither bookmarked nor shared. */
function takeCode() {
  const code = /^#sign-in=(.*)$/.exec(location.hash)?.[1];
  if (code !== undefined) history.replaceState(null, "", lastAddress());
  return code;
}

/** The page that this tab was asked for before it was sent to sign in. */
function lastAddress() {
  return wanted.startsWith("#/") ? wanted : "#/";
}

/** @param {string} [code] */
async function start(code) {
  let used = false;
  try {
    if (code) {
      await signIn({ code }).catch((error) => {
        if (error.status < 400 || error.status >= 429) throw error;
        used = true;
      });
    }
    if (!code || used) await resume();
    if (!stay || !used) enter();
    if (used)
      toast(`That link had been used. You are still signed in as ${session.identity?.name}.`);
  } catch (error) {
    if (/** @type {any} */ (error).status === 401) return end(used ? USED : "");
    // A screen on the wall starts before its server does, and has nobody to press a key.
    trouble = /** @type {Error} */ (error);
    setTimeout(() => start(code), RETRY_MS);
    redraw();
  }
}

function view() {
  if (stay) {
    return frame(async () => {
      await signOut();
      end("");
    });
  }
  if (asking) return h("main.entrance", trouble ? failure(trouble) : loading());
  const withToken = (/** @type {string} */ token) => signIn({ token }).then(enter);
  return h(Entrance, { note, enter: withToken });
}

let wanted = location.hash;
addEventListener("hashchange", () => {
  const code = takeCode();
  wanted = location.hash;
  if (code) start(code);
  else if (stay) route();
});
// Somebody who got a shared link may sign in from another tab, and then come back to this one.
document.addEventListener(
  "visibilitychange",
  () => !document.hidden && !stay && !asking && resume().then(enter, () => {}),
);
notices.addEventListener(
  "unauthenticated",
  () => stay && end("Your session has ended. Sign in again."),
);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  dispatchEvent(new Event("themechange"));
  redraw();
});
// Ages and the clock move on.
setInterval(redraw, 1000);

applyTheme();
mount(/** @type {Element} */ (document.getElementById("console")), view);
start(takeCode());
