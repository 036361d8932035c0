// Content that must know how much room its tile has.

import { h, redraw } from "../kit/index.js";
import { Trend } from "../trends/trend.js";

// The heights, in the chart's own pixels, of its time axis, a lane and a line of its legend.
const [AXIS, LANE, KEY] = [38, 72, 20];
// On the wall the chart is enlarged as far as it keeps this height above its legend.
const [LEAST_HEIGHT, MAX_ZOOM] = [140, 1.6];
const PHONE = 760;

/** Fills its parent, and gives `view` its height and the size of its type. */
export function Fitted() {
  let room = { height: 0, em: 16 };
  /** @param {HTMLElement} element */
  function ref(element) {
    const observer = new ResizeObserver(() => {
      const em = Number.parseFloat(getComputedStyle(element).fontSize);
      room = { height: element.clientHeight, em };
      redraw();
    });
    observer.observe(element);
    return () => observer.disconnect();
  }
  return (/** @type {{view: (given: typeof room) => any}} */ { view }) =>
    h("div.board-fitted", { ref }, room.height > 0 && view(room));
}

/** The console's chart, as high as its tile allows. */
export function Plot() {
  let legend = 28;
  /** @param {HTMLElement} element */
  function drawn(element) {
    const stage = /** @type {HTMLElement | null} */ (element.querySelector(".trend-stage"));
    const rest = element.offsetHeight - (stage?.offsetHeight ?? 0);
    if (Math.abs(rest - legend) < 2) return;
    legend = rest;
    redraw();
  }
  return (/** @type {{paths: string[], span: number, wall: boolean}} */ { paths, span, wall }) => {
    /** @param {{height: number}} room */
    function view(room) {
      const least = LEAST_HEIGHT + KEY * paths.length;
      const far = wall && innerWidth > PHONE;
      const zoom = far ? Math.min(Math.max(room.height / least, 1), MAX_ZOOM) : 1;
      const height = Math.floor(room.height / zoom - legend);
      const layout = height >= AXIS + LANE * paths.length ? "lanes" : "overlay";
      const props = { paths, range: `${span}s`, compact: true, height, layout };
      return h("div", { style: { zoom }, drawn }, h(Trend, props));
    }
    return h(Fitted, { view });
  };
}
