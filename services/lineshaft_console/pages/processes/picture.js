// A diagram that has been laid out, as SVG.

import { h } from "../kit/index.js";
import { LINE, PADDING } from "./layout.js";

/** @import { Box, Figure, Measure, Point, Route } from "./layout.js" */

const WAITS = new Set(["wait", "receive", "task"]);
const HOLDERS = new Set(["if", "while", "for_each", "parallel", "race"]);
const CORNER = 8;
const HEAD = 7;
/** Each state has a sign of its own, 10 wide and high around the origin. */
const SIGNS = {
  running: "M-3-4l7 4l-7 4z",
  waiting: "M0-2v2h2M0-4.5a4.5 4.5 0 1 0 .01 0",
  suspended: "M-2-4v8M2-4v8",
  succeeded: "M-4 0l3 3l5-6",
  failed: "M-3.5-3.5l7 7M3.5-3.5l-7 7",
  aborted: "M-3.5-3.5h7v7h-7z",
};
/** @type {Record<number, Point[]>} */
// biome-ignore format: the faces of a die
const PIPS = {
  1: [[0, 0]],
  2: [[-5, 0], [5, 0]],
  3: [[0, -5], [-5, 4], [5, 4]],
  4: [[-4.5, -4.5], [4.5, -4.5], [-4.5, 4.5], [4.5, 4.5]],
};

/**
 * The word for a figure's state. A place shows its tokens instead, and the start needs none.
 * @param {Figure} figure
 */
export function stateOf({ kind, state }) {
  if (!state || kind === "place" || kind === "start") return "";
  return state === "ready" || (state === "running" && WAITS.has(kind)) ? "waiting" : state;
}

/** Whether the run is at this very figure, and not at one of its parts. @param {Figure} figure */
export const isCurrent = (figure) =>
  !HOLDERS.has(figure.kind) &&
  figure.shape !== "frame" &&
  ["running", "waiting", "suspended"].includes(stateOf(figure));

/** @param {{boxes: Box[], routes: Route[]}} layout @param {Measure} measure */
export function picture({ boxes, routes }, measure) {
  const isRun = boxes.some(({ figure }) => figure.state);
  return h(
    "g",
    { class: { run: isRun } },
    boxes.filter(({ figure }) => figure.shape === "frame").map(figure),
    routes.map(arrow),
    boxes.filter(({ figure }) => figure.shape !== "frame").map(figure),
    boxes.map((box) => tag(box, measure)),
  );
}

/** @param {Box} box */
function figure(box) {
  const { id, kind, shape, state, tokens } = box.figure;
  const middle = box.y + box.height / 2;
  let [x, top] = [box.x, middle - (box.lines.length * LINE) / 2];
  if (shape === "frame") [x, top] = [box.x - box.left + PADDING, box.y + 9];
  if (kind === "place") x = box.x + box.right + 8;
  const line = ({ text, strong }, i) =>
    h("text", { x, y: top + i * LINE + 13, class: { strong } }, text);
  const pip = ([dx, dy]) => h("circle.token", { cx: box.x + dx, cy: middle + dy, r: 3.5 });
  const amount = tokens > 999 ? "999+" : tokens;
  const reached = state || kind === "trigger" || tokens;
  return h(
    "g.figure",
    {
      key: id,
      class: [`is-${shape}`, `is-${kind}`, { reached }],
      "data-state": stateOf(box.figure) || null,
    },
    h("path.body", { d: outline(box) }),
    shape === "target" && h("circle.inner", { cx: box.x, cy: middle, r: box.left - 3.5 }),
    shape === "double" &&
      h("path.inner", {
        d: `M${x - box.left + 6} ${box.y}v${box.height}M${x + box.right - 6} ${box.y}v${box.height}`,
      }),
    box.lines.map(line),
    tokens > 0 && (PIPS[tokens]?.map(pip) ?? h("text.amount", { x: box.x, y: middle + 4 }, amount)),
  );
}

/** @param {Box} box */
function outline({ figure, x, y, left, right, height }) {
  const [x0, x1, y1, middle] = [x - left, x + right, y + height, y + height / 2];
  switch (figure.shape) {
    case "hexagon":
      return `M${x0} ${middle}L${x0 + 14} ${y}H${x1 - 14}L${x1} ${middle}L${x1 - 14} ${y1}H${x0 + 14}z`;
    case "slanted":
      return `M${x0 + 11} ${y}H${x1}L${x1 - 11} ${y1}H${x0}z`;
    case "trapezoid":
      return `M${x0 + 11} ${y}H${x1 - 11}L${x1} ${y1}H${x0}z`;
    default: {
      const radii = { pill: 18, round: 10, frame: 10, circle: left, target: left };
      const r = Math.min(height / 2, radii[figure.shape] ?? 3);
      const arc = `A${r} ${r} 0 0 1`;
      return `M${x0 + r} ${y}H${x1 - r}${arc} ${x1} ${y + r}V${y1 - r}${arc} ${x1 - r} ${y1}H${x0 + r}${arc} ${x0} ${y1 - r}V${y + r}${arc} ${x0 + r} ${y}z`;
    }
  }
}

/**
 * The state at the top right corner. Only success goes without its word.
 * @param {Box} box @param {Measure} measure
 */
function tag(box, measure) {
  const state = stateOf(box.figure);
  if (!state || (box.figure.shape === "frame" && state === "running")) return null;
  const word = state === "succeeded" ? "" : state;
  const width = word ? 28 + (measure(word, true) * 11) / 13 : 18;
  const x = Math.max(box.x + 7, box.x + box.right - width + 6);
  return h(
    "g.tag",
    { key: `tag ${box.figure.id}`, "data-state": state, transform: `translate(${x} ${box.y - 2})` },
    h("title", state),
    h("rect", { y: -9, width, height: 18, rx: 9 }),
    h("path", { d: SIGNS[state], transform: `translate(${word ? 11 : 9})` }),
    word && h("text", { x: 20, y: 4 }, word),
  );
}

/** @param {Route} route */
function arrow({ edge, points, label, curved, both }) {
  const way = points.filter(
    ([x, y], i) => !i || Math.hypot(x - points[i - 1][0], y - points[i - 1][1]) > 0.01,
  );
  const last = way.length - 1;
  // An arc of a net meets its figures upright, however it bends on its way.
  const before = (/** @type {Point} */ tip, /** @type {Point} */ near) =>
    /** @type {Point} */ (curved ? [tip[0], near[1]] : near);
  return h(
    "g.arrow",
    { class: { dotted: edge.dotted } },
    h("path.line", { d: curved ? curve(way) : cornered(way) }),
    head(way[last], before(way[last], way[last - 1])),
    both && head(way[0], before(way[0], way[1])),
    edge.label && h("text", { x: label[0], y: label[1] }, edge.label),
  );
}

/** @type {(tip: Point, from: Point) => any} */
function head([x, y], [fromX, fromY]) {
  const turn = (Math.atan2(y - fromY, x - fromX) * 180) / Math.PI;
  return h("path.head", {
    d: `M0 0l${-HEAD} -3.5v7z`,
    transform: `translate(${x} ${y}) rotate(${turn})`,
  });
}

/** @param {Point[]} points */
function curve(points) {
  const piece = ([x, y], i) => {
    const [fromX, fromY] = points[i];
    const lead = Math.sign(y - fromY) * Math.min(HEAD, Math.abs(y - fromY) / 4);
    const middle = (y + fromY) / 2;
    return `v${lead}C${fromX} ${middle} ${x} ${middle} ${x} ${y - lead}V${y}`;
  };
  return `M${points[0]}${points.slice(1).map(piece).join("")}`;
}

/** @param {Point[]} points */
function cornered(points) {
  /** @type {(from: Point, to: Point) => number[]} */
  const towards = ([x, y], [toX, toY]) => {
    const share = Math.min(0.5, CORNER / Math.hypot(toX - x, toY - y));
    return [x + (toX - x) * share, y + (toY - y) * share];
  };
  const corners = points
    .slice(1, -1)
    .map((at, i) => `L${towards(at, points[i])}Q${at} ${towards(at, points[i + 2])}`);
  return `M${points[0]}${corners.join("")}L${points.at(-1)}`;
}
