// One file on its way: its upload, and the server's work on it.

import { aborted, api, forgetCatalogue, newKey, redraw } from "../kit/index.js";

/** Well below the server's limit, so that a slow link shows progress and repeats little. */
const PIECE = 2 << 20;
const ATTEMPTS = 8;
const AT_WORK = ["queued", "checking", "reading", "storing"];

/** @typedef {Record<string, any>} Options As the API's ImportOptions. */

/** Whether the server is working on an import. @param {any} told */
export const atWork = (told) => AT_WORK.includes(told?.state);

export class Job {
  /** @param {AbortSignal} signal Ends it in this page, but not on the server. */
  constructor(signal, id = newKey()) {
    this.id = id;
    this.route = `/v1/imports/${encodeURIComponent(id)}`;
    this.ending = new AbortController();
    this.signal = this.ending.signal;
    signal.addEventListener("abort", () => this.ending.abort());
    /** The import as the server last told it. @type {any} */
    this.told = undefined;
    /** The last that had an outcome, which stays in view during the next. @type {any} */
    this.shown = undefined;
    /** @type {Options} */
    this.options = {};
    /** @type {Error | undefined} */
    this.error = undefined;
    /** Repeats what has failed. @type {() => any} */
    this.again = () => {};
    /** @type {"" | "upload" | "resume" | "preview" | "store"} */
    this.doing = "";
    /** A request is being repeated, so `told` may be out of date. */
    this.cutOff = false;
    this.turn = 0;
    /** Requests for work wait for one another, lest an older one overtake. @type {Promise<any>} */
    this.line = Promise.resolve();
  }

  /** Uploads a file and previews it. @param {File} file */
  upload(file) {
    const query = { size: file.size, file: file.name };
    this.told ??= { ...query, received: 0, state: "receiving" };
    return this.run("upload", async () => {
      let offset = 0;
      do {
        const body = await file
          .slice(offset, offset + PIECE)
          .arrayBuffer()
          .catch(() => {
            throw new Error(`${file.name} cannot be read. Choose it again, and not a folder.`);
          });
        const options = { query: { ...query, offset }, signal: this.signal };
        this.note(await this.insist(() => api.put(this.route, body, options)));
        offset += PIECE;
      } while (offset < file.size);
      this.preview();
    });
  }

  /** Takes up an import that the server has already. @param {(name: string) => Options} usual */
  resume(usual) {
    return this.run("resume", async (turn) => {
      const told = await this.insist(() => api.get(this.route, {}, { signal: this.signal }));
      this.options = told.options?.device ? told.options : usual(told.file);
      this.note(told);
      if (atWork(told)) this.doing = told.dry_run ? "preview" : "store";
      if (told.state === "uploaded") this.preview();
      else await this.follow(turn);
    });
  }

  /** Previews the file with these options changed. @param {Options} changes */
  change(changes) {
    this.options = { ...this.options, ...changes };
    // The preview that follows an upload takes them up.
    if (this.told?.state !== "receiving") this.preview();
  }

  preview() {
    return this.ask("preview");
  }

  store() {
    return this.ask("store");
  }

  async remove() {
    this.ending.abort();
    await api.delete(this.route);
  }

  /** @param {"preview" | "store"} verb */
  ask(verb) {
    return this.run(verb, async (turn) => {
      const how = { query: { wait: 0 }, signal: this.signal };
      const send = () => api.post(`${this.route}/${verb}`, this.options, how);
      const asking = this.line.then(() => turn === this.turn && this.insist(send));
      this.line = asking.catch(() => {});
      const told = await asking;
      if (turn !== this.turn) return;
      this.note(told);
      await this.follow(turn);
    });
  }

  /** @param {number} turn */
  async follow(turn) {
    while (turn === this.turn && atWork(this.told)) {
      const get = () => api.get(this.route, { wait: 0.5 }, { signal: this.signal });
      const told = await this.insist(get);
      if (turn === this.turn) this.note(told);
    }
  }

  /** @param {any} told */
  note(told) {
    this.told = told;
    if (!atWork(told)) this.shown = told;
    if (told.state === "stored") forgetCatalogue();
    redraw();
  }

  /**
   * Only the newest step has a say.
   * @param {Job["doing"]} doing @param {(turn: number) => Promise<void>} step
   */
  async run(doing, step) {
    const turn = ++this.turn;
    Object.assign(this, { doing, error: undefined, again: () => this.run(doing, step) });
    redraw();
    try {
      await step(turn);
    } catch (error) {
      if (turn === this.turn && !aborted(error)) this.error = /** @type {Error} */ (error);
    }
    if (turn === this.turn) this.doing = "";
    redraw();
  }

  /** Every request of an import is safe to repeat. @param {() => Promise<any>} send */
  async insist(send) {
    try {
      for (let attempt = 1; ; attempt++) {
        try {
          return await send();
        } catch (error) {
          const status = /** @type {any} */ (error).status;
          if (attempt === ATTEMPTS || ![0, 502, 503, 504].includes(status)) throw error;
        }
        this.cutOff = true;
        await new Promise((done) => setTimeout(done, 250 * 2 ** Math.min(attempt - 1, 5)));
      }
    } finally {
      this.cutOff = false;
    }
  }
}
