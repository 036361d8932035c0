// A diagram in a card: as a picture that can be moved and zoomed, or as a list.

import { badge, button, card, h, redraw } from "../kit/index.js";
import { layOut } from "./layout.js";
import { outline } from "./outline.js";
import { isCurrent, picture, stateOf } from "./picture.js";

/** @typedef {{diagram: import("./layout.js").Diagram, label: string, stale?: boolean, note?: string}} Props */

const MOVING = new Set(["state", "tokens"]);
const STEP = 1.25;
const [SMALLEST, LARGEST] = [0.1, 2.5];
/** Below this the words cannot be read, so a wider diagram scrolls. */
const SMALLEST_UNASKED = 0.7;
/** For so long after a person has moved the picture, it does not follow the run. */
const LOOKING_MS = 8000;

const pen = /** @type {CanvasRenderingContext2D} */ (
  document.createElement("canvas").getContext("2d")
);

/** @param {Props} props */
export const diagramCard = (props) => h(DiagramCard, props);

/**
 * A large net is slow to lay out, so a run that has only moved keeps its layout.
 * @param {import("./layout.js").Diagram} diagram
 * @param {{shape: string, layout: ReturnType<typeof layOut>}} [before]
 */
function drawn(diagram, before) {
  const family = getComputedStyle(document.body).fontFamily;
  const measure = (text, strong) => {
    pen.font = `${strong ? "600 13px" : "12px"} ${family}`;
    return pen.measureText(text).width;
  };
  const shape = JSON.stringify(diagram, (key, value) => (MOVING.has(key) ? undefined : value));
  const layout = before?.shape === shape ? before.layout : layOut(diagram, measure);
  const figures = new Map([...diagram.nodes, ...diagram.groups].map((each) => [each.id, each]));
  for (const box of layout.boxes) box.figure = figures.get(box.figure.id) ?? box.figure;
  const inState = (states) =>
    layout.boxes.findLast(({ figure }) => states.includes(stateOf(figure)));
  const focus =
    layout.boxes.find(({ figure }) => isCurrent(figure)) ??
    inState(["waiting", "running", "suspended"]) ??
    inState(["failed", "aborted"]);
  return {
    diagram,
    shape,
    layout,
    focus,
    content: picture(layout, measure),
    list: outline(diagram),
  };
}

function DiagramCard() {
  let asList = matchMedia("(max-width: 760px)").matches;
  /** @type {ReturnType<typeof drawn>} */
  let shown;
  /** @type {HTMLElement} */
  let pane;
  /** @type {number | undefined} */
  let asked;
  /** @type {[number, number] | undefined} */
  let centre;
  let [room, followed, touched] = [0, 0, -Infinity];

  const unasked = () =>
    room ? Math.max(SMALLEST_UNASKED, Math.min(1, room / shown.layout.width)) : 1;
  const scale = () => asked ?? unasked();
  const touch = () => (touched = performance.now());

  /** @param {number} to */
  function zoom(to) {
    const left = Math.max(0, (pane.clientWidth - shown.layout.width * scale()) / 2);
    const [x, y] = [
      pane.scrollLeft + pane.clientWidth / 2 - left,
      pane.scrollTop + pane.clientHeight / 2,
    ];
    centre = [x / scale(), y / scale()];
    asked = Math.max(SMALLEST, Math.min(LARGEST, to));
  }

  function fit() {
    const height = Number.parseFloat(getComputedStyle(pane).maxHeight) || pane.clientHeight;
    zoom(
      Math.min(1, (pane.offsetWidth - 2) / shown.layout.width, (height - 2) / shown.layout.height),
    );
  }

  /** Keeps the point that was zoomed on, or the step under way, in sight. */
  function scroll() {
    const { focus } = shown;
    if (!room) return;
    if (
      !centre &&
      focus &&
      focus.figure.id !== followed &&
      performance.now() - touched > LOOKING_MS
    ) {
      followed = focus.figure.id;
      const [x, y] = [focus.x * scale() - pane.scrollLeft, focus.y * scale() - pane.scrollTop];
      const hidden = x < 60 || x > pane.clientWidth - 60 || y < 10 || y > pane.clientHeight - 70;
      if (hidden) centre = [focus.x, focus.y];
    }
    if (centre)
      pane.scrollTo(
        centre[0] * scale() - pane.clientWidth / 2,
        centre[1] * scale() - pane.clientHeight / 2,
      );
    centre = undefined;
  }

  /** @param {HTMLElement} element */
  function attach(element) {
    [pane, followed] = [element, 0];
    centre = [shown.layout.boxes[0]?.x ?? 0, 0];
    if (shown.focus && shown.focus.y > innerHeight / 2) centre = [shown.focus.x, shown.focus.y];
    const watcher = new ResizeObserver(() => {
      // With room for a scroll bar, so that one that comes or goes does not change the scale.
      room = Math.max(1, pane.offsetWidth - 18);
      redraw();
    });
    watcher.observe(pane);
    return () => watcher.disconnect();
  }

  const handlers = {
    ref: attach,
    drawn: scroll,
    onpointerdown(event) {
      touch();
      const onPicture = event.target !== pane && event.pointerType === "mouse" && !event.button;
      if (onPicture) pane.setPointerCapture(event.pointerId);
    },
    onpointermove(event) {
      if (pane.hasPointerCapture(event.pointerId))
        pane.scrollBy(-event.movementX, -event.movementY);
    },
    onwheel(event) {
      touch();
      if (!event.ctrlKey) return;
      event.preventDefault();
      zoom(scale() * STEP ** -Math.max(-1, Math.min(1, event.deltaY / 50)));
    },
    onkeydown(event) {
      touch();
      const factor = { "+": STEP, "=": STEP, "-": 1 / STEP }[event.key];
      if (factor && !event.ctrlKey && !event.metaKey) zoom(scale() * factor);
    },
  };

  return (/** @type {Props} */ { diagram, label, stale, note }) => {
    if (shown?.diagram !== diagram) shown = drawn(diagram, shown);
    const { width, height } = shown.layout;
    const tool = (name, icon, onclick) =>
      button(name, { kind: "quiet", small: true, iconOnly: true, icon, onclick });
    const form = (name, list) =>
      button(name, {
        kind: "quiet",
        small: true,
        "aria-pressed": asList === list,
        onclick: () => (asList = list),
      });
    const actions = [
      !asList && [
        tool("Zoom out", "minus", () => zoom(scale() / STEP)),
        tool("Zoom in", "plus", () => zoom(scale() * STEP)),
        tool("Show all of it", "expand", fit),
      ],
      form("Picture", false),
      form("List", true),
    ];
    const svg = {
      role: "img",
      "aria-label": `${label}. The button List gives it as text.`,
      viewBox: `0 0 ${width} ${height}`,
      width: width * scale(),
      height: height * scale(),
    };
    const title = ["Diagram ", stale && badge("stale"), note && h("span.hint", note)];
    return card(
      { title, actions, flush: true, class: ["diagram", { outdated: stale || note }] },
      asList
        ? h("div.outline", { key: "list" }, shown.list)
        : h(
            "div.pane",
            { key: "picture", tabindex: 0, role: "group", "aria-label": label, ...handlers },
            h("svg", svg, shown.content),
          ),
    );
  };
}
