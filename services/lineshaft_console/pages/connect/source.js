// Where a draft's signals come from: a list with its questions, or the server itself.

import {
  aborted,
  button,
  card,
  count,
  failure,
  field,
  h,
  loading,
  notice,
  redraw,
  select,
} from "../kit/index.js";

/** @typedef {{id: string, text: string, chosen: string, choices: {answer: string, label: any}[]}} Question */

const MAX_BYTES = 8 << 20;
/** More choices than this go into a menu. */
const MAX_BUTTONS = 4;
const SIMULATOR =
  "Address\tTable\tName\tType\tUnit\n0\tHolding\tTemperature\tFloat32\tdegC\n2\tHolding\tRow\tUInt32\t\n";

export class Source {
  /** @param {import("../kit/index.js").Page} page @param {import("./draft.js").Draft} draft */
  constructor(page, draft) {
    this.page = page;
    this.draft = draft;
    this.asking = new AbortController();
    this.state = this.blank();
    /** Any gateway can read a list, so this one does until one is chosen. */
    this.reader = "";
  }

  blank() {
    return {
      family: this.draft.family,
      /** @type {Blob | undefined} */
      list: undefined,
      name: "",
      text: "",
      /** By question. @type {Map<string, string>} */
      answers: new Map(),
      /** @type {Question[]} */
      questions: [],
      /** @type {string[]} */
      notes: [],
      /** What a server has, by path. @type {Record<string, any>} */
      devices: {},
      device: "",
      /** @type {Error | undefined} */
      error: undefined,
      busy: false,
    };
  }

  /** A list is of no use for another protocol. */
  follow() {
    if (this.state.family === this.draft.family) return;
    this.asking.abort();
    this.state = this.blank();
  }

  /** Whether the list waits for an answer. */
  get open() {
    return this.state.questions.some((each) => !each.chosen);
  }

  /** Only the latest request counts. @param {(signal: AbortSignal) => Promise<void>} work */
  async attempt(work) {
    this.asking.abort();
    const { signal } = (this.asking = new AbortController());
    Object.assign(this.state, { busy: true, error: undefined });
    try {
      await work(AbortSignal.any([signal, this.page.signal]));
    } catch (error) {
      if (aborted(error)) return;
      this.state.error = /** @type {Error} */ (error);
      // Rows that an earlier answer gave must not be saved as this one's.
      if (this.state.list) this.draft.take({});
    }
    this.state.busy = false;
    redraw();
  }

  /** @param {Blob} list @param {string} name @param {string} [text] */
  load(list, name, text = "") {
    this.state = { ...this.blank(), list, name, text };
    this.draft.take({});
    return this.read();
  }

  /** @param {string} text */
  paste(text) {
    return text.trim() ? this.load(new Blob([text]), "", text) : undefined;
  }

  read() {
    const { draft, state } = this;
    return this.attempt(async (signal) => {
      if (Number(state.list?.size) > MAX_BYTES) throw new Error("A list has at most 8 MB.");
      // The url only picks the reader, and may not be filled in yet.
      const query = {
        url: `${draft.family}://plc`,
        gateway: draft.gateway || this.reader,
        answer: [...state.answers.values()],
      };
      const options = { query, signal, headers: { "Content-Type": "application/octet-stream" } };
      const { keys, questions, notes } = await this.page.api.post(
        "/v1/register-lists",
        state.list,
        options,
      );
      // The word order has a control of its own, which also serves rows from elsewhere.
      state.questions = questions.filter((/** @type {Question} */ each) => each.id !== "order");
      state.notes = notes;
      draft.take(keys?.signals ?? {});
    });
  }

  browse() {
    const { draft, state } = this;
    return this.attempt(async (signal) => {
      if (!draft.url) throw new Error("Give the address first.");
      if (!draft.gateway) throw new Error("Choose a gateway first.");
      const body = { gateway: draft.gateway, path: draft.saved?.path, keys: draft.keys([]) };
      const { devices, notes, problem } = await this.page.api.post("/v1/browse", body, { signal });
      Object.assign(state, { devices, notes });
      if (problem) throw new Error(problem);
      this.choose(Object.keys(devices)[0]);
    });
  }

  /** @param {string} path */
  choose(path) {
    const { draft, state } = this;
    const { topic = "", status = "", signals } = state.devices[path];
    if (!draft.saved && ["", state.device].includes(draft.path)) draft.path = path;
    state.device = path;
    if (draft.family === "mqtt")
      for (const [key, each] of Object.entries({ topic, status })) draft.set(key, each);
    draft.take(signals);
  }

  /** @param {any} more Stands above the list's own questions. */
  view(more) {
    const { draft, state } = this;
    const answer = (/** @type {string} */ id, /** @type {string} */ given) => {
      state.answers.set(id, given);
      return this.read();
    };
    const title = draft.browses
      ? "What the server has"
      : draft.family === "s7"
        ? "Tag table"
        : "Register list";
    return card(
      {
        title: `2. ${title}`,
        actions: state.busy && state.questions.length > 0 && h("span.muted", "Reading…"),
      },
      h(
        "div.stack",
        draft.browses ? this.browser() : this.intake(),
        state.error && failure(state.error, state.list && (() => this.read())),
        more,
        state.questions.map((each) =>
          question({ ...each, chosen: state.answers.get(each.id) ?? each.chosen }, answer),
        ),
        state.notes.length > 0 &&
          notice(
            "warning",
            h(
              "details",
              { open: state.notes.length < 3 },
              h("summary", count(state.notes.length, "warning")),
              state.notes.map((each) => h("p.path", each)),
            ),
          ),
        state.busy &&
          !state.questions.length &&
          loading(draft.browses ? "Browsing…" : "Reading the list…"),
      ),
    );
  }

  intake() {
    const { draft, state } = this;
    /** @param {File | undefined} file */
    const take = async (file) => file && this.load(new Blob([await file.arrayBuffer()]), file.name);
    const picked = async (/** @type {any} */ { target }) => {
      const [file] = target.files;
      target.value = "";
      await take(file);
    };
    const ondrop = (/** @type {DragEvent} */ event) => {
      if (!event.dataTransfer?.files.length) return;
      event.preventDefault();
      return take(event.dataTransfer.files[0]);
    };
    const oninput = (/** @type {any} */ { inputType, target }) =>
      inputType === "insertFromPaste" && this.paste(target.value);
    const onchange = (/** @type {any} */ { target }) =>
      target.value !== state.text && this.paste(target.value);
    const simulate = () => {
      draft.path ||= "simulator";
      if (!draft.url) draft.move({ protocol: "modbus", place: "127.0.0.1:5020" });
      return this.paste(SIMULATOR);
    };
    const placeholder =
      draft.family === "s7" ? "Name\tData type\tAddress" : "Address\tName\tType\tUnit";
    return h(
      "div.stack",
      { ondrop, ondragover: (/** @type {Event} */ event) => event.preventDefault() },
      h(
        "div.row",
        h(
          "label.button.connect-file",
          h("input.visually-hidden", { type: "file", onchange: picked }),
          "Choose a file",
        ),
        h(
          "span.grow.path",
          { class: { muted: !state.name } },
          state.name || "The vendor's CSV or XLSX",
        ),
      ),
      !state.name &&
        field(
          "Or paste its cells, with their titles",
          h("textarea.mono", {
            rows: 4,
            wrap: "off",
            spellcheck: "false",
            value: state.text,
            placeholder,
            oninput,
            onchange,
          }),
        ),
      draft.family === "modbus" &&
        !state.list &&
        !draft.rows.length &&
        h(
          "div.row",
          h(
            "span.hint.grow",
            "No device at hand? Run ",
            h("code", "lineshaft simulate modbus"),
            ".",
          ),
          button("Use its list", { small: true, onclick: simulate }),
        ),
    );
  }

  browser() {
    const { draft, state } = this;
    const paths = Object.keys(state.devices);
    const hint =
      draft.family === "mqtt"
        ? "It listens for three seconds."
        : "It lists the variables that may be read.";
    return [
      h(
        "div.row",
        button("Browse", { icon: "search", onclick: () => this.browse() }),
        h("span.muted", hint),
      ),
      paths.length > 1 &&
        field(
          `One of ${count(paths.length, "device")}`,
          select({ options: paths, value: state.device, onchange: (path) => this.choose(path) }),
        ),
    ];
  }
}

/** @param {Question} asked @param {(id: string, answer: string) => any} answer */
export function question({ id, text, chosen, choices }, answer) {
  const options = choices.map((each) => [each.answer, each.label]);
  const radio = (/** @type {any[]} */ [value, label]) =>
    h(
      "label.connect-choice",
      h("input", {
        type: "radio",
        name: id,
        checked: value === chosen,
        onchange: () => answer(id, value),
      }),
      label,
    );
  return h(
    "fieldset.connect-question",
    { key: id, class: { open: !chosen } },
    h("legend", !chosen && h("strong", "Choose: "), text),
    choices.length > MAX_BUTTONS
      ? select({
          options: chosen ? options : [["", "Choose…"], ...options],
          value: chosen,
          "aria-label": text,
          onchange: (value) => answer(id, value),
        })
      : options.map(radio),
  );
}
