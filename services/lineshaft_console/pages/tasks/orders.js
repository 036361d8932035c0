// What a person does to a task, and the questions that go with it.

import {
  api,
  confirm,
  dialog,
  field,
  h,
  newKey,
  redraw,
  schemaForm,
  select,
  toast,
} from "../kit/index.js";

/** @typedef {import("./parts.js").Task} Task */

const TAB = newKey();
const MAX_REASON = 1000;

/**
 * The same action on the same state of a task has one key, so it is done once however often it is
 * sent.
 * @param {Task} task @param {string} action @param {Record<string, any>} [details]
 * @returns {Promise<Task>}
 */
export async function act(task, action, details = {}) {
  const key = `${TAB}-${action}-${task.updated}`;
  try {
    const answer = await api.post(`/v1/tasks/${task.id}/act`, { action, ...details }, { key });
    if (answer.warning) toast(new Error(answer.warning));
    return answer.task;
  } catch (/** @type {any} */ error) {
    error.message = error.message.replace(/^task/, "Task");
    throw error;
  }
}

/** A form for fields, of which those without a default are required. */
export function formOf(/** @type {Record<string, any> | null} */ fields, initial = {}) {
  const properties = fields ?? {};
  const required = Object.keys(properties).filter(
    (name) => !("default" in Object(properties[name])),
  );
  return schemaForm({ type: "object", properties, required }, initial);
}

/** @param {{reason: string}} details @param {string} label @param {boolean} [required] */
function reasonField(details, label, required = false) {
  const oninput = (/** @type {any} */ event) => {
    details.reason = event.target.value;
  };
  return field(label, h("textarea", { rows: 3, maxlength: MAX_REASON, required, oninput }));
}

/** @param {Task} task */
export function decline(task) {
  const details = { reason: "" };
  return dialog({
    title: "Decline this task?",
    action: "Decline",
    body: () => [
      h("p", `It is left to the role ${task.role}, and leaves your lists.`),
      reasonField(details, "Reason (optional)"),
    ],
    onsubmit: () => act(task, "decline", details),
  });
}

/** @param {Task} task */
export function fail(task) {
  const details = { reason: "" };
  return dialog({
    title: "Report that it cannot be done?",
    action: "Report",
    danger: true,
    body: () => [
      h("p", "The task ends for everybody, and its step fails. This cannot be undone."),
      reasonField(details, "Reason", true),
    ],
    onsubmit: () => act(task, "fail", details),
  });
}

/** @param {Task} task */
export async function takeOver(task) {
  return confirm({
    title: `Take it from ${task.holder}?`,
    text: "They may be working on it. Tell them first.",
    action: "Take it over",
    onsubmit: () => act(task, "claim", { force: true }),
  });
}

/** @param {Task} task */
export function delegate(task) {
  const details = { reason: "", force: false };
  let [kind, name, unknown] = ["person", "", false];
  const body = () => [
    field(
      "To a",
      select({
        value: kind,
        options: [
          ["person", "Person"],
          ["role", "Role"],
        ],
        onchange(chosen) {
          [kind, unknown, details.force] = [chosen, false, false];
        },
      }),
    ),
    field(
      "Name",
      h("input", {
        required: true,
        autocapitalize: "off",
        autofocus: true,
        oninput(/** @type {any} */ event) {
          [name, unknown, details.force] = [event.target.value, false, false];
        },
      }),
    ),
    reasonField(details, "Reason (optional)"),
    unknown &&
      h(
        "label.row",
        h("input", {
          type: "checkbox",
          onchange(/** @type {any} */ event) {
            details.force = event.target.checked;
          },
        }),
        "Give it to this name anyway",
      ),
  ];
  const onsubmit = () =>
    act(task, "delegate", { ...details, [kind]: name }).catch((error) => {
      unknown ||= error.status === 404;
      throw error;
    });
  return dialog({ title: "Delegate this task", action: "Delegate", body, onsubmit });
}

/** Carries a task out by one of the person's own processes. @param {Task} task */
export async function start(task) {
  const list = async () => /** @type {any[]} */ ((await api.get("/v1/me/processes")).processes);
  let kept = await list();
  let [name, problem] = ["", ""];
  /** @type {ReturnType<typeof formOf> | undefined} */
  let form;

  /** @param {() => Promise<string>} find */
  async function choose(find) {
    [form, problem] = [undefined, ""];
    try {
      const wanted = await find();
      name = wanted;
      const { processes } = await api.get("/v1/me/processes", { name });
      if (name === wanted) form = formOf(processes[0]?.inputs, task.data ?? {});
    } catch (/** @type {any} */ error) {
      problem = error.message;
    }
    redraw();
  }

  /** @param {HTMLInputElement} input */
  async function keep(input) {
    const [file] = input.files ?? [];
    const bytes = new Uint8Array(await file.arrayBuffer());
    input.value = "";
    // Notepad's "Unicode" is UTF-16 with a byte-order mark.
    const encoding = { 255: "utf-16le", 254: "utf-16be" }[bytes[0]] ?? "utf-8";
    const text = new TextDecoder(encoding).decode(bytes);
    const process = await api.post("/v1/me/processes", { text, file: file.name });
    kept = await list();
    return process.name;
  }

  const body = () => [
    h("p", "A personal process is your own way to do a task. Its 'task' steps are your checklist."),
    kept.length > 0 &&
      field(
        "Process",
        select({
          value: name,
          options: kept.map((each) => each.name),
          onchange: (chosen) => choose(async () => chosen),
        }),
        { hint: kept.find((each) => each.name === name)?.description },
      ),
    form?.view(),
    field(
      kept.length ? "Or keep another, from a YAML file" : "Keep one, from a YAML file",
      h("input", {
        type: "file",
        onchange: (/** @type {any} */ { target }) =>
          target.files.length && choose(() => keep(target)),
      }),
      { error: problem },
    ),
  ];
  function onsubmit() {
    if (!form) throw new Error("Choose a process first.");
    const values = form.read();
    return values ? act(task, "start", { personal_process: name, values }) : false;
  }
  if (kept.length) await choose(async () => kept[0].name);
  return dialog({ title: "Use a personal process", action: "Start", body, onsubmit });
}
