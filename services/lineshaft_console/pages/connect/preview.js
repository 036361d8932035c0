// The live values of a draft, asked for once a second and at once after a change.

import {
  aborted,
  connection,
  formatUnit,
  formatValue,
  h,
  icon,
  redraw,
  stringify,
} from "../kit/index.js";

/** @typedef {import("./draft.js").Row} Row */
/** @typedef {{name: string, keys: Record<string, any>}} Wanted */
/** @typedef {{value: any, quality: string, problem: string}} Reading */

const EVERY_MS = 1000;
const STALE_MS = 5000;

export class Preview {
  /**
   * @param {import("../kit/index.js").Page} page
   * @param {import("./draft.js").Draft} draft
   * @param {() => Wanted[]} wanted The signals that are in view.
   */
  constructor(page, draft, wanted) {
    this.page = page;
    this.draft = draft;
    this.wanted = wanted;
    /** With the keys that each was read by. @type {Map<string, Reading & {by: string}>} */
    this.readings = new Map();
    /** The device's keys that the last answer was for, why it has no values, and when it came. */
    this.last = { device: "", problem: "", at: 0 };
    this.asking = new AbortController();
    this.timer = 0;
    page.signal.addEventListener("abort", () => this.stop());
  }

  /** All that a value depends on, beside its own keys. */
  get device() {
    return stringify([this.draft.gateway, this.draft.keys([])]);
  }

  get current() {
    return this.last.device === this.device;
  }

  get problem() {
    return this.current ? this.last.problem : "";
  }

  get stale() {
    return connection.stale || performance.now() - this.last.at > STALE_MS;
  }

  /** Never one that was read by other keys. @param {Wanted} signal */
  reading({ name, keys }) {
    const found = this.current ? this.readings.get(name) : undefined;
    return found?.quality && found.by === stringify(keys) ? found : undefined;
  }

  stop() {
    clearTimeout(this.timer);
    this.asking.abort();
  }

  /** @param {number} [delay] Lets a burst of changes settle. */
  restart(delay = 60) {
    this.stop();
    if (!this.page.signal.aborted) this.timer = setTimeout(() => this.ask(), delay);
  }

  async ask() {
    const { draft, device } = this;
    const signals = this.wanted();
    if (!draft.url || !draft.gateway || !signals.length) return;
    // The gateway lets go of the device while nobody looks.
    if (document.hidden) return this.restart(EVERY_MS);
    const body = { gateway: draft.gateway, path: draft.saved?.path, keys: draft.keys(signals) };
    const { signal } = (this.asking = new AbortController());
    let answer;
    try {
      answer = await this.page.api.post("/v1/preview", body, { signal });
    } catch (error) {
      if (aborted(error)) return;
      const { status, message } = /** @type {any} */ (error);
      // Without a link, the last values stay and turn stale.
      if (!status) return this.restart(EVERY_MS);
      answer = { problem: message, readings: [] };
    }
    if (signal.aborted) return;
    const keys = new Map(signals.map((each) => [each.name, stringify(each.keys)]));
    this.readings = new Map(
      answer.readings.map((/** @type {any} */ each) => [
        each.name,
        { ...each, by: keys.get(each.name) },
      ]),
    );
    this.last = { device, problem: answer.problem, at: performance.now() };
    redraw();
    this.restart(EVERY_MS);
  }

  /** @param {Wanted} signal */
  view(signal) {
    const reading = this.reading(signal);
    if (!reading) return h("span.muted", this.problem || !this.draft.url ? "—" : "…");
    const { stale } = this;
    const flag = stale ? "stale" : reading.quality !== "good" && reading.quality;
    const { value } = reading;
    // A wrong word order gives such numbers, which would otherwise fill the line.
    const huge =
      typeof value !== "string" &&
      !/int/i.test(signal.keys.type) &&
      Math.abs(Number(value)) >= 1e12;
    return h(
      "span.value",
      { class: [reading.quality, { stale }] },
      value !== null && [
        value === "" && h("span.muted", "empty text"),
        h("span.reading", huge ? Number(value).toExponential(3) : formatValue(value)),
        " ",
        h("span.unit", formatUnit(signal.keys.unit)),
        " ",
      ],
      flag && h("span.flag", icon(stale ? "unlink" : flag === "bad" ? "x" : "help"), flag),
    );
  }
}
