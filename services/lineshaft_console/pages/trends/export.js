// Saves what a trend shows as a table or a picture.

import { api, dialog, download, field, h, select, url, wall, zone } from "../kit/index.js";
import { MICROSECOND, spell, stamp } from "./ranges.js";

const FORMATS = [
  ["csv", "CSV"],
  ["xlsx", "Excel workbook (XLSX)"],
  ["png", "Picture (PNG)"],
];
const INTERVALS = [
  ["", "Every sample"],
  ["1s", "One a second"],
  ["1m", "One a minute"],
  ["15m", "One each 15 minutes"],
  ["1h", "One an hour"],
  ["shift", "One a shift"],
  ["1d", "One a day"],
  ["1mo", "One a month"],
];
const AGGREGATES = [
  ["time_average", "Average over time"],
  ["average", "Average of the samples"],
  ["minimum", "Minimum"],
  ["maximum", "Maximum"],
  ["interpolative", "Value at the start"],
  ["increase", "Increase of a counter"],
  ["count", "Number of samples"],
];
const TAKE_TEXT = ["interpolative", "count"];
const SHAPES = [
  ["wide", "A column for each signal"],
  ["long", "Time, path, value and quality"],
];
const [PICTURE_RATIO, MARGIN] = [2, 32];

/** @param {import("./chart.js").Chart} chart */
export function exportDialog(chart) {
  if (!chart.layout) return;
  const { span, traces } = chart.layout;
  const chosen = { format: "csv", every: "", aggregate: "time_average", shape: "wide" };
  const name = () => `trend-${wall(span.from).slice(0, 19).replaceAll(":", "")}.${chosen.format}`;
  const leftOut = () =>
    traces.filter(
      (e) => e.type === "text" && chosen.every && !TAKE_TEXT.includes(chosen.aggregate),
    );
  /** @param {string} label @param {keyof typeof chosen} key @param {string[][]} options @param {any} [hint] */
  const menu = (label, key, options, hint) => {
    const onchange = (/** @type {string} */ value) => Object.assign(chosen, { [key]: value });
    return field(label, select({ options, value: chosen[key], onchange }), { hint });
  };

  async function saveTable() {
    const { format, every, aggregate, shape } = chosen;
    const path = traces.filter((e) => e.newest && !leftOut().includes(e)).map((e) => e.path);
    if (!path.length)
      throw new Error("None of the signals that are shown can be exported like this.");
    // A raw export has the sample on the right edge, as the picture has.
    const ends = { from: stamp(span.from), to: stamp(span.to + (every ? 0 : MICROSECOND)) };
    const query = { path, ...ends, tz: zone(), every, aggregate: every && aggregate };
    // The browser writes the file as it comes, and could not show why it is refused. So ask first.
    await api.get("/v1/history", { ...query, last: 1 });
    const href = url("/v1/history", { ...query, wide: shape === "wide", format });
    Object.assign(document.createElement("a"), { href, download: name() }).click();
  }

  const texts = () => leftOut().map((each) => each.path);
  return dialog({
    title: "Export",
    action: "Export",
    body: () => [
      h(
        "p.muted",
        `The signals that are shown, from ${spell(span.from, span)} to ${spell(span.to, span)}.`,
      ),
      menu("Format", "format", FORMATS),
      chosen.format !== "png" && [
        menu("Rows", "every", INTERVALS),
        chosen.every &&
          menu(
            "Value",
            "aggregate",
            AGGREGATES,
            texts().length > 0 && `Text is left out: ${texts().join(", ")}`,
          ),
        menu("Columns", "shape", SHAPES),
      ],
    ],
    onsubmit: async () =>
      chosen.format === "png" ? download(name(), await picture(chart)) : saveTable(),
  });
}

/** @param {import("./chart.js").Chart} chart @returns {Promise<Blob>} */
function picture(chart) {
  const [plot, sheet] = [document.createElement("canvas"), document.createElement("canvas")];
  chart.paint(plot, PICTURE_RATIO);
  Object.assign(sheet, { width: plot.width + 2 * MARGIN, height: plot.height + 2 * MARGIN });
  const context = /** @type {CanvasRenderingContext2D} */ (sheet.getContext("2d"));
  context.fillStyle = getComputedStyle(document.documentElement).getPropertyValue("--surface");
  context.fillRect(0, 0, sheet.width, sheet.height);
  context.drawImage(plot, MARGIN, MARGIN);
  return new Promise((resolve) => sheet.toBlob((blob) => resolve(/** @type {Blob} */ (blob))));
}
