// What a person can do to a process or a run. Each asks first.

import {
  api,
  confirm,
  dialog,
  facts,
  field,
  h,
  notice,
  schemaForm,
  stringify,
  toast,
} from "../kit/index.js";
import { runLink, shortId } from "./runs.js";

/** The events by which a process changes. */
export const DEFINED = ["pushed", "rolled_back", "enabled", "disabled"].map((w) => `process.${w}`);
const START_TRIES = 40;

/** @type {Record<string, {verb: string, text: string, danger?: boolean}>} */
export const STEERING = {
  suspend: {
    verb: "Suspend",
    text: "It starts no further step until it is resumed. What it has begun goes on.",
  },
  resume: {
    verb: "Resume",
    text: "It goes on with its next step at once, which may move machines.",
  },
  abort: {
    verb: "Abort",
    text: "It stops where it is, with its children and the runs that it is a step of. Nothing is undone, and a call that has started is not stopped.",
    danger: true,
  },
  abort_and_undo: {
    verb: "Abort and undo",
    text: "It stops, and then runs the undo of each finished step, the last first. That may move machines.",
    danger: true,
  },
};

/** @param {string} name @param {string} [rest] */
export const processRoute = (name, rest = "") => `/v1/processes/${encodeURIComponent(name)}${rest}`;

/** @param {Record<string, any>} run @param {string} action */
export function steer(run, action) {
  const { verb, text, danger } = STEERING[action];
  const onsubmit = () => api.post(`/v1/runs/${encodeURIComponent(run.id)}/steer`, { action });
  return confirm({
    title: `${verb} ${run.process} ${shortId(run.id)}?`,
    text,
    action: verb,
    danger,
    onsubmit,
  });
}

/** Enables a disabled process, or the reverse. @param {Record<string, any>} process */
export function switchOver({ name, enabled }) {
  const action = enabled ? "Disable" : "Enable";
  const text = enabled
    ? "Its triggers stop firing, and it can no longer be called. Its open runs go on."
    : "Its triggers fire from now on, and it can be called.";
  async function onsubmit() {
    await api.post(processRoute(name, "/enable"), { enabled: !enabled });
    await inForce(`${name} is ${action.toLowerCase()}d.`);
  }
  return confirm({ title: `${action} ${name}?`, text, action, onsubmit });
}

/** Says that a change is made only once the runtime follows it. @param {string} done */
async function inForce(done) {
  try {
    await api.post("/v1/runtime/refresh");
    toast(done);
  } catch (error) {
    toast(new Error(`${done} But it is not in force yet: ${error.message}`));
  }
}

/**
 * Asks for the inputs and a confirmation, and then shows the run.
 * @param {import("../kit/index.js").Page} page @param {string} name
 */
export async function start(page, name) {
  const { input_schema, description } = await page.api.get(processRoute(name, "/diagram"));
  const form = schemaForm(input_schema);

  /** @param {Record<string, any>} values @param {string} [formKey] */
  function confirmed(values, formKey) {
    const shown = Object.entries(values).map(
      ([input, value]) => /** @type {[string, string]} */ ([input, stringify(value)]),
    );
    const body = () => [
      h("p", "It starts at once, and may move machines."),
      shown.length > 0 && facts(shown),
    ];
    const onsubmit = (key) => submit(name, values, formKey ?? key).catch(unanswered);
    return dialog({ title: `Start ${name}?`, body, action: "Start", onsubmit });
  }

  const id = await (form.empty
    ? confirmed({})
    : dialog({
        title: `Inputs of ${name}`,
        body: () => [description && h("p.muted", description), form.view()],
        action: "Continue",
        async onsubmit(key) {
          const values = form.read();
          return (values && (await confirmed(values, key))) ?? false;
        },
      }));
  if (id) page.go(runLink(id));
}

/** Somebody who takes silence for a refusal would start the process anew. @param {any} error */
function unanswered(error) {
  if (error.status !== 0) throw error;
  throw new Error(
    "No answer came, so it may have started. Start again here: that never makes a second run.",
  );
}

/** Gives the id of the call as soon as there is a run of it. */
async function submit(name, values, key) {
  // A run that has failed at once is a problem too, and is shown like any other run.
  const withCall = (error) => (error.body?.id ? error.body : Promise.reject(error));
  const route = `/v1/call/services/${encodeURIComponent(name)}`;
  let call = await api.post(route, values, { key, query: { wait: 0.1 } }).catch(withCall);
  for (let tries = 0; tries < START_TRIES; tries++) {
    const absent = (error) => (error.status === 404 ? null : Promise.reject(error));
    if (await api.get(`/v1/runs/${call.id}`).catch(absent)) return call.id;
    if (!["queued", "sent"].includes(call.state))
      throw new Error(`It did not start: ${call.error}`);
    call = await api.get(`/v1/calls/${call.id}`, { wait: 0.25 }).catch(withCall);
  }
  throw new Error(
    "It has not started yet, but still may. Start again to go on waiting for this same run.",
  );
}

/**
 * A dialog that stores a version, with a message. Gives the API's answer, unless it is left.
 * @param {{title: string, action: string, text: any, warnings?: string[],
 *   store: (message: string) => Promise<any>}} options
 */
export function keep({ title, action, text, warnings = [], store }) {
  let message = "";
  const box = { type: "text", maxlength: 500, oninput: (event) => (message = event.target.value) };
  const body = () => [
    h("p", text),
    warnings.length > 0 && notice("warning", warnings.join("\n")),
    field("Message", h("input", box), { hint: "Why, for those who read the versions later." }),
  ];
  async function onsubmit() {
    const answer = await store(message);
    const stored = answer.processes ?? [answer.process];
    await inForce(`Saved ${stored.map((p) => `${p.name} as version ${p.version}`).join(", ")}.`);
    return answer;
  }
  return dialog({ title, body, action, onsubmit });
}
