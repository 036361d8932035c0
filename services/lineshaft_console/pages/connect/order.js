// The word order, with one signal read in all four ways, so that the right one is plain to see.

import { h } from "../kit/index.js";
import { question } from "./source.js";

/** @typedef {import("./draft.js").Row} Row */

export const ORDERS = {
  ABCD: "High word first",
  CDAB: "Low word first",
  BADC: "Bytes swapped",
  DCBA: "Both swapped",
};

const isWide = (/** @type {Row} */ { keys }) => !keys.order && /32|64|mod10k/.test(keys.type ?? "");

export class WordOrder {
  /** @param {import("./draft.js").Draft} draft @param {() => Row[]} inView */
  constructor(draft, inView) {
    this.draft = draft;
    this.inView = inView;
    /** The rows that have shown more than 0, which is the same in every order. @type {Set<string>} */
    this.telling = new Set();
  }

  get sample() {
    if (this.draft.family !== "modbus") return undefined;
    const wide = this.inView().filter(isWide);
    return wide.find((row) => this.telling.has(row.id)) ?? wide[0] ?? this.draft.used.find(isWide);
  }

  /** The signals to read beside the rows. */
  probes() {
    const { sample } = this;
    const probe = (/** @type {string} */ order) => ({
      name: `~order ${order}`,
      keys: { ...sample?.keys, order },
    });
    return sample ? Object.keys(ORDERS).map(probe) : [];
  }

  /** @param {import("./preview.js").Preview} preview */
  view(preview) {
    for (const row of this.inView()) if (preview.reading(row)?.value) this.telling.add(row.id);
    const [{ sample, draft }, probes] = [this, this.probes()];
    if (!sample) return null;
    const choices = Object.entries(ORDERS).map(([answer, label], index) => ({
      answer,
      label: [h("span.grow", `${label} `, h("span.muted", answer)), preview.view(probes[index])],
    }));
    const text = `Word order: in which does ${sample.name} look right?`;
    const chosen = String(draft.settings.order ?? "ABCD").toUpperCase();
    return question({ id: "order", text, chosen, choices }, (_, order) =>
      draft.set("order", order),
    );
  }
}
