// Making or changing a connection: its address, its signals, their live values, and saving.

import { button, card, count, failure, h, header, link } from "../kit/index.js";
import { addressCard, entry, menu } from "./address.js";
import { Draft } from "./draft.js";
import { WordOrder } from "./order.js";
import { Preview } from "./preview.js";
import { Rows } from "./rows.js";
import { BACK, routeOf } from "./saved.js";
import { Source } from "./source.js";

const INTERVALS = ["100ms", "250ms", "500ms", "1s", "2s", "5s", "10s", "30s", "1m"];

/** @param {import("../kit/index.js").Page} page @param {string} path Empty for a new one. */
export async function editor(page, path) {
  const draft = new Draft(path ? await page.api.get(routeOf(path)) : undefined);
  const [source, rows] = [new Source(page, draft), new Rows(draft)];
  const inView = () => rows.shown.filter((row) => row.used);
  const order = new WordOrder(draft, inView);
  const preview = new Preview(page, draft, () => [...inView(), ...order.probes()]);
  /** @type {Error | undefined} */
  let refusal;
  let saving = false;

  page.title = path ? `Edit ${path}` : "Connect a device";
  page.unsaved = () => draft.changed && draft.rows.length > 0;
  draft.onchange = () => {
    refusal = undefined;
    source.follow();
    preview.restart();
  };
  const gateways = page.load(
    async () => {
      const all = (await page.api.get("/v1/gateways")).gateways;
      const open = all.filter((/** @type {any} */ each) => each.present && !each.closed);
      source.reader = open[0]?.id ?? "";
      if (!draft.gateway && open.length === 1) {
        draft.gateway = open[0].id;
        preview.restart();
      }
      return all;
    },
    { every: 5 },
  );
  preview.restart();

  /** What keeps it from being saved. */
  function lack() {
    const names = draft.used.map((row) => row.name);
    const twice =
      new Set(names).size < names.length && names.find((name, i) => names.indexOf(name) < i);
    if (!draft.url) return "Give the device's address.";
    if (!draft.gateway) return "Choose a gateway.";
    if (source.open) return "Answer the list's question.";
    if (source.state.busy) return "Wait until the signals have been read.";
    if (!names.length) return "Give it at least one signal.";
    if (twice) return `Two signals are named "${twice}". Correct one, or leave it out.`;
    return draft.path ? "" : "Give the device a path, such as line1/oven.";
  }

  /** @param {Event} event */
  async function save(event) {
    event.preventDefault();
    if (saving) return;
    [saving, refusal] = [true, undefined];
    try {
      if (lack()) throw new Error(lack());
      // With the revision, a repeated request changes nothing and overwrites nobody's work.
      const body = {
        gateway: draft.gateway,
        keys: draft.keys(draft.used),
        revision: draft.saved?.revision ?? 0,
      };
      const saved = await page.api.put(routeOf(draft.path), body);
      draft.changed = false;
      page.go(link("connect", `show/${saved.path}`));
    } catch (error) {
      [saving, refusal] = [false, /** @type {Error} */ (error)];
    }
  }

  function saveCard() {
    const { used, settings } = draft;
    const writable = used.filter((row) => row.keys.writable).length;
    return card(
      { title: "4. Save" },
      h(
        "form.stack",
        { onsubmit: save },
        h(
          "div.connect-fields.across",
          entry("Path", draft.path, (text) => (draft.path = text), {
            placeholder: "line1/oven",
            disabled: Boolean(path),
            wide: true,
          }),
          entry("Type of device", settings.type, (text) => draft.set("type", text), {
            placeholder: "Optional",
          }),
          draft.family !== "mqtt" &&
            menu("Read every", settings.every ?? "1s", INTERVALS, (every) =>
              draft.set("every", every),
            ),
        ),
        refusal && failure(refusal),
        h(
          "div.row",
          button("Save", { kind: "primary", type: "submit", "aria-busy": saving || null }),
          used.length > 0 &&
            h("span.muted", `${count(used.length, "signal")}, ${writable || "none"} writable`),
        ),
      ),
    );
  }

  return () => [
    header(page.title, { back: BACK }),
    gateways.error && !gateways.data && failure(gateways.error, gateways.reload),
    h(
      "div.connect-editor",
      h("div.connect-column", addressCard(draft, gateways.data), source.view(order.view(preview))),
      h("div.connect-column", rows.view(preview, source.open), saveCard()),
    ),
  ];
}
