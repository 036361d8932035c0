// A list of signals of any length, which draws and follows only those in view.

import {
  age,
  button,
  card,
  count,
  empty,
  facts,
  follow,
  h,
  hidden,
  latest,
  link,
  redraw,
  time,
  toast,
  value,
} from "../kit/index.js";
import { remembering, wordsOf } from "./nodes.js";
import { porthole } from "./porthole.js";

/**
 * @typedef {object} Props
 * @property {string} title
 * @property {any[]} signals Each with `path` and `name`.
 * @property {string} [chosen] A path.
 * @property {boolean} [calm] The page does not scroll to it, since more urgent things stand above.
 * @property {string} [range] Of its chart.
 * @property {(path: string) => string} href Where a name leads.
 * @property {((signal: any) => void) | false} [write]
 */

const FILTER_FROM = 10;
// Each change of what is followed opens the stream anew, so it waits for the scrolling to rest,
// and takes whole blocks of rows.
const REST_MS = 120;
const BLOCK = 25;
const READING_MS = 3000;

/** The chart's code is fetched when a signal is first chosen. @type {any} */
let Trend;

function fetchTrend() {
  import("../trends/trend.js").then(
    (module) => {
      Trend = module.Trend;
      redraw();
    },
    () => toast(new Error("The chart could not be fetched. Reload the page.")),
  );
}

/** @param {Props & {key?: string}} props */
export function signalList(props) {
  return h(Signals, props);
}

function Signals() {
  const hole = porthole(38, 60);
  let [search, revealed, wanted] = ["", "", ""];
  let [timer, since] = [0, 0];
  let stop = () => {};
  const sifted = remembering((signals, text) => {
    const words = wordsOf(text);
    return signals.filter(({ name, description = "" }) =>
      words.every((word) => `${name} ${description}`.toLowerCase().includes(word)),
    );
  });
  const find = remembering((signals, path) => signals.find((each) => each.path === path));

  /** @param {string[]} paths */
  function want(paths) {
    if (paths.join("\n") === wanted) return;
    clearTimeout(timer);
    const change = () => {
      const before = stop;
      stop = paths.length ? follow(paths) : () => {};
      before();
      redraw();
    };
    timer = setTimeout(change, wanted ? REST_MS : 0);
    [wanted, since] = [paths.join("\n"), performance.now()];
  }

  const release = () => () => {
    clearTimeout(timer);
    stop();
  };
  const reading = ({ path, unit }) =>
    latest(path) || performance.now() - since > READING_MS
      ? value(path, { unit, age: false })
      : h("span.muted", "…");

  /** @param {any} signal @param {number} index @param {Props} props */
  function row(signal, index, { chosen, href, write }) {
    const { path, name, description } = signal;
    const cell = (kind, ...content) => h(`div.${kind}`, { role: "cell" }, content);
    const isChosen = path === chosen;
    return h(
      "div.signal",
      {
        key: path,
        role: "row",
        "aria-rowindex": index + 2,
        class: { chosen: isChosen },
        style: hole.place(index),
      },
      cell(
        "name",
        h("a", { href: href(isChosen ? "" : path), title: name, "aria-expanded": isChosen }, name),
        description && [" ", h("span.muted", { title: description }, description)],
      ),
      cell("now", reading(signal)),
      cell("old", age(latest(path)?.time ?? null)),
      cell(
        "tools",
        write &&
          signal.writable &&
          button("Write…", {
            small: true,
            "aria-label": `Write ${name}`,
            onclick: () => write(signal),
          }),
        button(`Trend of ${name}`, {
          small: true,
          kind: "quiet",
          icon: "trends",
          iconOnly: true,
          href: link("trends", "", { path }),
        }),
      ),
    );
  }

  /** @param {any} signal @param {Props} props */
  function closeUp(signal, { calm, range = "1h" }) {
    const sample = latest(signal.path);
    return h(
      "div.close-up.stack",
      {
        key: signal.path,
        ref(element) {
          if (!Trend) fetchTrend();
          if (!calm) element.scrollIntoView({ block: "nearest" });
        },
      },
      h(
        "div.row",
        h("h3.grow.path", signal.name),
        h("a", { href: link("trends", "", { path: signal.path }) }, "Open in Trends"),
      ),
      facts([
        ["Value", reading(signal)],
        ["Quality", sample?.quality],
        ["Time", sample && time(sample.time, { date: "auto", precision: "ms" })],
        ["Type", signal.type],
        ["Choices", signal.choices?.join(", ")],
        ["Description", signal.description],
      ]),
      h(
        "div.plot",
        Trend && h(Trend, { paths: [signal.path], range, compact: true, legend: false }),
      ),
    );
  }

  return (/** @type {Props} */ props) => {
    const { title, signals, chosen = "" } = props;
    const [rows, picked] = [sifted(signals, search), find(signals, chosen)];
    if (picked && chosen !== revealed) hole.reveal(rows.indexOf(picked));
    revealed = picked ? chosen : "";
    const range = hole.range(rows.length);
    const start = Math.floor((range[0] ?? 0) / BLOCK) * BLOCK;
    const near = rows.slice(start, Math.ceil((start + BLOCK + range.length) / BLOCK) * BLOCK);
    want([...new Set([...near, picked ?? []].flat().map(({ path }) => path))]);
    const filter = h("input", {
      type: "search",
      placeholder: "Filter",
      "aria-label": "Filter signals",
      oninput(event) {
        search = event.target.value;
        hole.reveal(0);
      },
    });
    const head = (kind, text) => h(`div.${kind}`, { role: "columnheader" }, text);
    const total = rows === signals || !search ? "" : `${rows.length.toLocaleString("en")} of `;
    return card(
      {
        title: [title, " ", h("span.count", total, signals.length.toLocaleString("en"))],
        flush: true,
        class: "signals",
        actions: (signals.length >= FILTER_FROM || search) && filter,
        ref: release,
      },
      rows.length
        ? h(
            "div",
            { role: "table", "aria-label": title, "aria-rowcount": rows.length + 1 },
            h(
              "div.signal.heads",
              { role: "row", "aria-rowindex": 1 },
              head("name", "Name"),
              head("now", "Value"),
              head("old", "Age"),
              head("tools", hidden("Actions")),
            ),
            h(
              "div.porthole",
              { ...hole.props, role: "rowgroup" },
              h(
                "div",
                { role: "none", style: hole.whole(rows.length) },
                range.map((index) => row(rows[index], index, props)),
              ),
            ),
          )
        : empty(`None of ${count(signals.length, "signal")} matches`, null, { icon: "search" }),
      picked && closeUp(picked, props),
    );
  };
}
