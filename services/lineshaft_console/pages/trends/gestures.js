// What a mouse, fingers and keys do to a chart.

import { bounded, panned, zoomed } from "./ranges.js";

/** @typedef {import("./chart.js").Chart} Chart */
/** @typedef {import("./layout.js").Layout} Layout */

const LEAST_DRAG = 6;
export const KEYS =
  "Left and right move the cursor from sample to sample, and with Shift in larger steps. " +
  "Plus and minus zoom. Page Up and Page Down move through time.";

/** The handlers of the plot's element. @param {Chart} chart */
export function gestures(chart) {
  /** Where each pointer went down, and where it is. @type {Map<number, {start: number, x: number}>} */
  const pointers = new Map();
  /** As it was when the last pointer went down or up. @type {Layout} */
  let grabbed;
  /** @type {"select" | "pan"} */
  let mode = "select";
  let dragged = false;

  /** @param {any} event @param {Layout} layout */
  function place(event, { left, right }) {
    const box = event.currentTarget.getBoundingClientRect();
    // A board scales its tiles.
    const scale = event.currentTarget.clientWidth / box.width;
    const [x, y] = [(event.clientX - box.left) * scale, (event.clientY - box.top) * scale];
    return { x, y, inside: Math.min(Math.max(x, left), right) };
  }

  /** @param {Layout} layout */
  function grab(layout) {
    grabbed = layout;
    for (const each of pointers.values()) each.start = each.x;
  }

  /** @param {any} event @param {Layout} layout */
  function onpointerdown(event, layout) {
    if (event.button > 1) return;
    const { x, y } = place(event, layout);
    event.currentTarget.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, { start: x, x });
    grab(layout);
    const pans = event.pointerType === "touch" || event.shiftKey || event.button === 1;
    [mode, dragged] = [pans || y > layout.bottom ? "pan" : "select", pointers.size > 1];
  }

  /** @param {any} event @param {Layout} layout */
  function onpointermove(event, layout) {
    const { x, y, inside } = place(event, layout);
    const own = pointers.get(event.pointerId);
    if (!own) return chart.point(inside, y);
    own.x = x;
    dragged ||= Math.abs(x - own.start) >= LEAST_DRAG;
    if (!dragged) return;
    const [one, other] = pointers.values();
    const { span, left, right, time } = grabbed;
    chart.cursor = undefined;
    if (other) {
      const apart = (/** @type {number} */ distance) => Math.max(Math.abs(distance), 20);
      const factor = apart(one.start - other.start) / apart(one.x - other.x);
      const [before, after] = [(one.start + other.start) / 2, (one.x + other.x) / 2];
      const scaled = zoomed(span, factor, time(before));
      chart.preview(panned(scaled, (before - after) / (right - left)));
    } else if (mode === "pan") chart.preview(panned(span, (own.start - x) / (right - left)));
    else {
      const ends = [time(Math.max(own.start, left)), time(inside)];
      chart.selection = { from: Math.min(...ends), to: Math.max(...ends) };
    }
  }

  /** @param {any} event @param {Layout} layout */
  function onpointerup(event, layout) {
    const own = pointers.get(event.pointerId);
    if (!own) return;
    pointers.delete(event.pointerId);
    if (pointers.size) return grab(layout);
    const { selection } = chart;
    chart.selection = undefined;
    if (selection && event.type === "pointerup" && Math.abs(own.x - own.start) >= LEAST_DRAG)
      chart.show(bounded(selection));
    else if (dragged) chart.settle();
    else if (event.type === "pointerup") {
      const { y, inside } = place(event, layout);
      chart.point(inside, y);
      const { events } = chart.cursor?.cluster ?? {};
      if (events) chart.props.onevents?.(events);
    }
  }

  /** @param {any} event @param {Layout} layout */
  function onwheel(event, layout) {
    // Among other things on a page, the wheel must go on scrolling it.
    if (!chart.props.wheel && !event.ctrlKey) return;
    event.preventDefault();
    const [span, pixels] = [chart.draft ?? layout.span, event.deltaMode ? 30 : 1];
    const { left, right } = layout;
    if (event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY))
      chart.preview(panned(span, ((event.deltaX || event.deltaY) * pixels) / (right - left)));
    else {
      const share = (place(event, layout).inside - left) / (right - left);
      const power = Math.min(Math.max(event.deltaY * pixels * (event.ctrlKey ? 4 : 1), -300), 300);
      chart.preview(zoomed(span, 2 ** (power / 240), span.from + share * (span.to - span.from)));
    }
    chart.settle({ soon: true });
  }

  /** @param {KeyboardEvent} event @param {Layout} layout */
  function onkeydown(event, { span, left, right }) {
    const pivot = chart.cursor?.time;
    const stride = event.shiftKey ? (right - left) / 20 : 0;
    /** @type {Record<string, () => void>} */
    const actions = {
      ArrowLeft: () => chart.step(-1, stride),
      ArrowRight: () => chart.step(1, stride),
      Home: () => chart.speak(span.from),
      End: () => chart.speak(span.to),
      "+": () => chart.zoom(0.5, pivot),
      "=": () => chart.zoom(0.5, pivot),
      "-": () => chart.zoom(2, pivot),
      PageUp: () => chart.show(panned(span, -0.5)),
      PageDown: () => chart.show(panned(span, 0.5)),
      Escape: () => {
        pointers.clear();
        chart.cursor = chart.selection = chart.draft = undefined;
      },
    };
    if (event.ctrlKey || event.metaKey || event.altKey || !(event.key in actions)) return;
    if (event.key !== "Escape") event.preventDefault();
    actions[event.key]();
  }

  const handlers = {
    onpointerdown,
    onpointermove,
    onpointerup,
    onpointercancel: onpointerup,
    onpointerleave: (/** @type {PointerEvent} */ event) => {
      if (event.pointerType !== "touch") chart.cursor = undefined;
    },
    onblur: () => {
      chart.cursor = undefined;
    },
    ondblclick: () => chart.zoom(4),
    onwheel,
    onkeydown,
  };
  return Object.fromEntries(
    Object.entries(handlers).map(([name, handle]) => [
      name,
      (/** @type {any} */ event) => chart.layout && handle(event, chart.layout),
    ]),
  );
}
