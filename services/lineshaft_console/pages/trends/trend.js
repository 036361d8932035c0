// A chart of signals over time, for any page: `h(Trend, {paths, range: "1h", compact: true})`.

import { Chart } from "./chart.js";

/**
 * @typedef {object} TrendProps
 * @property {string[]} paths Paths or patterns, for up to 16 signals.
 * @property {string | import("./ranges.js").Range} [range] `"15m"`, `"today"`, `"yesterday"`,
 *   `"all"`, or `{from, to}` with times as `parseTime` reads them, or milliseconds. Without `to` it
 *   follows the present. The last hour unless given.
 * @property {boolean} [compact] Lower, with a legend of one line, and without events and bands.
 * @property {number} [height] Of the plot, in pixels. It grows where the lanes need more.
 * @property {"lanes" | "overlay"} [layout] A lane for each unit unless given.
 * @property {boolean} [legend] False leaves it out.
 * @property {boolean | ((event: any) => boolean)} [events] Whether, or which, events are marked.
 * @property {boolean | string} [monitor] Whether bands are drawn, or whose if there are several.
 * @property {string | number | null} [mark] A time to mark.
 * @property {boolean} [wheel] The wheel zooms also without Ctrl.
 * @property {(range: import("./ranges.js").Range) => void} [onrange] The owner keeps the range.
 *   Without it, the chart keeps a zoom itself and offers to reset it.
 * @property {string[]} [hidden] With `onhide`, the owner keeps which signals are hidden.
 * @property {(hidden: string[]) => void} [onhide]
 * @property {(path: string) => void} [onremove] Gives each signal a button in the legend.
 * @property {(events: any[]) => void} [onevents] A marker was clicked.
 */

/** It is as wide as its parent, brings its own styles, and reads and follows its data itself. */
export function Trend() {
  const chart = new Chart();
  return (/** @type {TrendProps} */ props) => chart.view(props);
}
