// Where each figure of a diagram lies. Steps run down a spine, and what is the exception (else,
// catch, undo) lies to its right. Sizes do not depend on states, so nothing moves as a run does.

import { arrangeNet } from "./net-layout.js";

/**
 * @typedef {object} Figure A node or a group, as the API gives it.
 * @property {number} id
 * @property {string} kind
 * @property {string} shape
 * @property {string[]} lines
 * @property {number} group
 * @property {number} owner
 * @property {string} lane
 * @property {?string} state
 * @property {number} tokens
 *
 * @typedef {{source: number, target: number, label: string, dotted: boolean}} Edge
 * @typedef {{nodes: Figure[], groups: Figure[], edges: Edge[]}} Diagram
 * @typedef {[number, number]} Point
 * @typedef {{text: string, strong: boolean}} Line
 * @typedef {(text: string, strong: boolean) => number} Measure
 *
 * @typedef {object} Box
 * @property {Figure} figure
 * @property {Line[]} lines
 * @property {number} x Where arrows come in and go out.
 * @property {number} y Its top.
 * @property {number} left How far it reaches from `x`.
 * @property {number} right
 * @property {number} height
 * @property {Point} [side] Where the arrow that leaves to the right turns down.
 * @property {Point} [back] Where the arrows that return to a loop turn up.
 *
 * @typedef {{edge: Edge, points: Point[], label: Point, curved?: boolean, both?: boolean}} Route
 * @typedef {{left: number, right: number, height: number, put: (x: number, y: number) => void}} Block
 */

export const LINE = 17;
export const PADDING = 14;
export const PLACE = 17;
const DOWN = 36;
const ACROSS = 32;
const TURN = 18;
const MARGIN = 24;
const TEXT_WIDTH = 230;
const LABEL_WIDTH = 130;
const ROW_WIDTH = 820;
const ASIDE = new Set(["no", "no more", "catch"]);
/** @type {Record<string, number>} */
const SLANT = { hexagon: 10, slanted: 8, trapezoid: 8, pill: 6, double: 5 };
/** @type {Block} */
const NOTHING = { left: 0, right: 0, height: 0, put() {} };

/**
 * The figures of each owner, by lane, in the order of reading.
 * @param {Diagram} diagram
 * @returns {(owner: number) => Map<string, Figure[]>}
 */
export function lanesOf(diagram) {
  /** @type {Map<number, Map<string, Figure[]>>} */
  const owners = new Map();
  for (const figure of [...diagram.nodes, ...diagram.groups].sort((a, b) => a.id - b.id)) {
    const lanes = owners.get(figure.owner) ?? new Map();
    lanes.set(figure.lane, [...(lanes.get(figure.lane) ?? []), figure]);
    owners.set(figure.owner, lanes);
  }
  return (owner) => owners.get(owner) ?? new Map();
}

/**
 * @param {Diagram} diagram
 * @param {Measure} measure The width of a text.
 * @returns {{width: number, height: number, boxes: Box[], routes: Route[]}}
 */
export function layOut(diagram, measure) {
  const lanes = lanesOf(diagram);
  /** @type {Map<number, Box>} */
  const boxes = new Map();
  /** @type {Route[]} */
  const routes = [];
  const arcs = new Set();

  /** @type {(figures?: Figure[]) => Block} */
  const column = (figures = []) => stack(figures.map(withBranches));

  /** @type {(frame: Figure) => Block} */
  function content(frame) {
    const inside = [...lanes(frame.id).values()].filter(([first]) => first.group === frame.id);
    if (frame.kind !== "net") return rows(inside.map(column));
    const blocks = new Map(inside.flat().map((figure) => [figure.id, alone(figure)]));
    const edges = diagram.edges.filter((edge) => blocks.has(edge.source));
    for (const edge of edges) arcs.add(edge);
    return arrangeNet(blocks, boxes, edges, routes);
  }

  /** @type {(figure: Figure) => Block} */
  function alone(figure) {
    const box = sized(figure, measure);
    boxes.set(figure.id, box);
    const inner = figure.shape === "frame" ? content(figure) : NOTHING;
    const top = box.height + 22;
    if (figure.shape === "frame") {
      const spare = Math.max(0, box.left + box.right - inner.left - inner.right - 2 * PADDING) / 2;
      box.left = inner.left + PADDING + spare;
      box.right = inner.right + PADDING + spare;
      box.height = inner.height ? top + inner.height + PADDING : box.height + PADDING;
    }
    const label = figure.kind === "place" ? widest(box.lines, measure) + 8 : 0;
    return {
      left: box.left,
      right: box.right + label,
      height: box.height,
      put(x, y) {
        Object.assign(box, { x, y });
        inner.put(x, y + top);
      },
    };
  }

  /** @type {(figure: Figure) => Block} */
  function withBranches(figure) {
    const own = alone(figure);
    const box = /** @type {Box} */ (boxes.get(figure.id));
    const branches = lanes(figure.id);
    const lane = (/** @type {string} */ name) => column(branches.get(name));
    const below = own.height + DOWN;
    /** @type {(x: number, y: number) => [Block, number, number]} */
    const side = (x, y) => [{ ...NOTHING, put: (...at) => Object.assign(box, { side: at }) }, x, y];
    switch (figure.kind) {
      case "start":
        return stack([row((branches.get("triggers") ?? []).map(alone)), own]);
      case "parallel":
      case "race":
        return stack([own, row([...branches.values()].map(column))]);
      case "if": {
        const [yes, no] = [lane("then"), lane("else")];
        const x = Math.max(own.right + 40, yes.right + ACROSS + no.left);
        return joined([own, 0, 0], [yes, 0, below], [no, x, below], side(x, own.height / 2));
      }
      case "try": {
        const caught = lane("catch");
        const x = own.right + Math.max(56, ACROSS + caught.left);
        return joined([own, 0, 0], [caught, x, TURN + DOWN], side(x, TURN));
      }
      case "while":
      case "for_each": {
        const body = lane("do");
        const back = { ...NOTHING, put: (/** @type {Point} */ ...at) => (box.back = at) };
        const left = -Math.max(own.left, body.left) - TURN - 4;
        return joined(
          [own, 0, 0],
          [body, 0, below],
          [back, left, below + body.height + TURN],
          side(Math.max(own.right + 64, body.right + TURN), own.height / 2),
        );
      }
      default: {
        const undo = lane("undo");
        return undo.height ? joined([own, 0, 0], [undo, own.right + 56 + undo.left, 0]) : own;
      }
    }
  }

  const whole = rows([...lanes(0).values()].map(column));
  whole.put(whole.left + MARGIN, MARGIN);
  for (const edge of diagram.edges) {
    const [from, to] = [boxes.get(edge.source), boxes.get(edge.target)];
    if (from && to && !arcs.has(edge)) routes.push(routed(edge, from, to));
  }
  return {
    width: Math.ceil(whole.left + whole.right + 2 * MARGIN),
    height: Math.ceil(whole.height + 2 * MARGIN),
    boxes: [...boxes.values()].sort((a, b) => a.figure.id - b.figure.id),
    routes,
  };
}

/**
 * Each branch keeps its column free down to the next step, so these lines cross no figure.
 * @type {(edge: Edge, from: Box, to: Box) => Route}
 */
function routed(edge, from, to) {
  if (edge.label === "undo") {
    const y = from.y + Math.min(from.height, to.height) / 2;
    /** @type {Point[]} */
    const points = [
      [from.x + from.right, y],
      [to.x - to.left, y],
    ];
    return { edge, points, label: [from.x + from.right + 8, y - 6] };
  }
  const side = ASIDE.has(edge.label) ? from.side : undefined;
  /** @type {Point[]} */
  const points = side ? [[from.x + from.right, side[1]], side] : [[from.x, from.y + from.height]];
  const [[startX, startY]] = points;
  const x = side ? side[0] : from.x;
  if (to.back && to.y <= from.y) {
    const middle = to.y + to.height / 2;
    points.push([x, to.back[1]], to.back, [to.back[0], middle], [to.x - to.left, middle]);
  } else if (Math.abs(x - to.x) < 0.5) {
    points.push([x, to.y]);
  } else {
    points.push([x, to.y - TURN], [to.x, to.y - TURN], [to.x, to.y]);
  }
  return { edge, points, label: [startX + 7, side ? startY - 6 : startY + 14] };
}

/** @type {(figure: Figure, measure: Measure) => Box} */
function sized(figure, measure) {
  const place = figure.kind === "place";
  const lines = figure.lines.flatMap((line, index) => {
    const strong = index === 0 && !place;
    const fits = (/** @type {string} */ text) =>
      measure(text, strong) <= (place ? LABEL_WIDTH : TEXT_WIDTH);
    return wrapped(line, fits).map((text) => ({ text, strong }));
  });
  const text = widest(lines, measure);
  const box = { figure, lines, x: 0, y: 0 };
  if (figure.shape === "circle" || figure.shape === "target") {
    const radius = place ? PLACE : Math.max(PLACE, text / 2 + 9);
    return { ...box, left: radius, right: radius, height: 2 * radius };
  }
  const half = Math.max(50, Math.ceil(text / 2) + PADDING + (SLANT[figure.shape] ?? 0));
  const height = lines.length * LINE + (figure.shape === "frame" ? 6 : 18);
  return { ...box, left: half, right: half, height };
}

/** @type {(lines: Line[], measure: Measure) => number} */
const widest = (lines, measure) => Math.max(0, ...lines.map((l) => measure(l.text, l.strong)));

/**
 * Breaks after spaces and slashes, and inside a word only if that alone is too long.
 * @type {(text: string, fits: (text: string) => boolean) => string[]}
 */
function wrapped(text, fits) {
  const lines = [""];
  const pieces = text.split(/(?<=[ /])/).flatMap((word) => (fits(word) ? [word] : [...word]));
  for (const piece of pieces) {
    if (fits((lines[lines.length - 1] + piece).trimEnd())) lines[lines.length - 1] += piece;
    else lines.push(piece);
  }
  return lines.map((line) => line.trim()).filter(Boolean);
}

/** @type {(...parts: [block: Block, x: number, y: number][]) => Block} */
function joined(...parts) {
  return {
    left: Math.max(0, ...parts.map(([block, x]) => block.left - x)),
    right: Math.max(0, ...parts.map(([block, x]) => block.right + x)),
    height: Math.max(0, ...parts.map(([block, , y]) => block.height + y)),
    put(x, y) {
      for (const [block, dx, dy] of parts) block.put(x + dx, y + dy);
    },
  };
}

/** @type {(blocks: Block[]) => Block} */
function stack(blocks) {
  const filled = blocks.filter((block) => block.height);
  const tops = [0];
  for (const block of filled) tops.push(tops[tops.length - 1] + block.height + DOWN);
  return joined(...filled.map((block, i) => at(block, 0, tops[i])));
}

/**
 * The spine goes through the middle one, or between the two in the middle.
 * @type {(blocks: Block[]) => Block}
 */
function row(blocks) {
  const xs = [0];
  for (let i = 1; i < blocks.length; i++) {
    xs.push(xs[i - 1] + blocks[i - 1].right + ACROSS + blocks[i].left);
  }
  const middle = (xs[(xs.length - 1) >> 1] + xs[xs.length >> 1]) / 2;
  return joined(...blocks.map((block, i) => at(block, xs[i] - middle, 0)));
}

/**
 * For columns that no arrow joins, which may therefore go on in a further row.
 * @type {(blocks: Block[]) => Block}
 */
function rows(blocks) {
  /** @type {Block[][]} */
  const lines = [];
  let width = Infinity;
  for (const block of blocks) {
    const more = block.left + block.right + ACROSS;
    if (width + more > ROW_WIDTH) {
      lines.push([]);
      width = 0;
    }
    lines[lines.length - 1].push(block);
    width += more;
  }
  return stack(lines.map(row));
}

/** @type {(block: Block, x: number, y: number) => [Block, number, number]} */
const at = (block, x, y) => [block, x, y];
