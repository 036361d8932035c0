// A Petri net in layers, after Sugiyama, Tagawa and Toda (1981): turn the arcs that close cycles,
// give each figure a layer, order each layer so that few arcs cross, and straighten the arcs.

/**
 * @import { Block, Box, Edge, Point, Route } from "./layout.js"
 *
 * @typedef {object} Vertex A figure, or the point at which a long arc passes a layer.
 * @property {Block} [block]
 * @property {Box} [box]
 * @property {Vertex[]} above
 * @property {Vertex[]} below
 * @property {number} layer
 * @property {number} order
 * @property {number} x
 *
 * @typedef {{edge: Edge, both: boolean, turned: boolean, way: Vertex[]}} Arc
 */

const BETWEEN_LAYERS = 40;
const BETWEEN_FIGURES = 28;
const BETWEEN_ARCS = 16;
const SWEEPS = 12;
const ROUNDS = 40;

/**
 * @param {Map<number, Block>} blocks The places and transitions, those with first tokens first.
 * @param {Map<number, Box>} boxes
 * @param {Edge[]} edges
 * @param {Route[]} routes Gets the arcs, when the net is put somewhere.
 * @returns {Block}
 */
export function arrangeNet(blocks, boxes, edges, routes) {
  const byId = new Map([...blocks].map(([id, block]) => [id, vertex(0, block, boxes.get(id))]));
  const arcs = merged(edges, byId);
  const layers = layered(acyclic([...byId.values()], arcs), arcs);
  untangle(layers);
  straighten(layers);

  const all = layers.flat();
  const least = all.reduce((x, each) => Math.min(x, each.x - (each.block?.left ?? 0)), Infinity);
  const most = all.reduce((x, each) => Math.max(x, each.x + (each.block?.right ?? 0)), -Infinity);
  // The arrow that leads to the net then points at its first places.
  const spine = all.length ? mean(layers[0].map((each) => each.x)) : 0;
  const heights = layers.map((layer) => Math.max(0, ...layer.map((v) => v.block?.height ?? 0)));
  const tops = [0];
  for (const [i, layer] of layers.entries()) {
    // An arc that goes far to the side needs more room, or it would run flat along the figures.
    const reach = Math.max(0, ...layer.flatMap((v) => v.below.map((w) => Math.abs(v.x - w.x))));
    tops.push(tops[i] + heights[i] + BETWEEN_LAYERS + Math.min(reach / 8, BETWEEN_LAYERS));
  }
  return {
    left: all.length ? spine - least : 0,
    right: all.length ? most - spine : 0,
    height: layers.length ? tops[layers.length - 1] + heights[layers.length - 1] : 0,
    put(x, y) {
      for (const each of all) {
        each.x += x - spine;
        const spare = heights[each.layer] - (each.block?.height ?? 0);
        each.block?.put(each.x, y + tops[each.layer] + spare / 2);
      }
      for (const { edge, both, turned, way } of arcs) {
        /** @type {Point[]} */
        const points = way.flatMap((each, i) => {
          const [top, bottom] = [y + tops[each.layer], y + tops[each.layer] + heights[each.layer]];
          const [px, py] = each.box ? port(each, way[i ? i - 1 : 1], i === 0) : [each.x, 0];
          /** @type {Point[]} */
          const pair = [
            [px, i ? top : py],
            [px, i < way.length - 1 ? bottom : py],
          ];
          return pair;
        });
        /** @type {Point} */
        const label = [(points[1][0] + points[2][0]) / 2 + 7, (points[1][1] + points[2][1]) / 2];
        routes.push({
          edge,
          both,
          curved: true,
          label,
          points: turned ? points.reverse() : points,
        });
      }
    },
  };
}

/** @type {(layer: number, block?: Block, box?: Box) => Vertex} */
const vertex = (layer, block, box) => ({ block, box, above: [], below: [], layer, order: 0, x: 0 });

/**
 * A transition that takes a token and puts it back gets one arc with two heads.
 * @type {(edges: Edge[], byId: Map<number, Vertex>) => Arc[]}
 */
function merged(edges, byId) {
  /** @type {Map<string, Arc>} */
  const arcs = new Map();
  for (const edge of edges) {
    const opposite = arcs.get(`${edge.target} ${edge.source} ${edge.label}`);
    const way = /** @type {Vertex[]} */ ([byId.get(edge.source), byId.get(edge.target)]);
    if (opposite) opposite.both = true;
    else
      arcs.set(`${edge.source} ${edge.target} ${edge.label}`, {
        edge,
        both: false,
        turned: false,
        way,
      });
  }
  return [...arcs.values()];
}

/**
 * Turns arcs until all lead down, and gives the vertices in an order that they all follow.
 * @type {(vertices: Vertex[], arcs: Arc[]) => Vertex[]}
 */
function acyclic(vertices, arcs) {
  const seen = new Set();
  /** @type {Vertex[]} */
  const sorted = [];
  const visit = (/** @type {Vertex} */ from) => {
    if (seen.has(from)) return;
    seen.add(from);
    for (const { way } of arcs) if (way[0] === from) visit(way[1]);
    sorted.unshift(from);
  };
  const entered = new Set(arcs.map(({ way }) => way[1]));
  for (const each of [...vertices.filter((v) => !entered.has(v)), ...vertices]) visit(each);
  for (const arc of arcs) {
    arc.turned = sorted.indexOf(arc.way[0]) > sorted.indexOf(arc.way[1]);
    if (arc.turned) arc.way.reverse();
  }
  return sorted;
}

/** @type {(sorted: Vertex[], arcs: Arc[]) => Vertex[][]} */
function layered(sorted, arcs) {
  const ends = (/** @type {Vertex} */ of, /** @type {number} */ end) =>
    arcs.filter(({ way }) => way[1 - end] === of).map(({ way }) => way[end].layer);
  for (const each of sorted) each.layer = Math.max(-1, ...ends(each, 0)) + 1;
  for (const each of [...sorted].reverse()) {
    const next = ends(each, 1);
    if (next.length > ends(each, 0).length) each.layer = Math.min(...next) - 1;
  }
  const depth = Math.max(-1, ...sorted.map((each) => each.layer)) + 1;
  /** @type {Vertex[][]} */
  const layers = Array.from({ length: depth }, () => []);
  const id = (/** @type {Vertex} */ each) => each.box?.figure.id ?? 0;
  for (const each of [...sorted].sort((a, b) => id(a) - id(b))) layers[each.layer].push(each);
  for (const { way } of arcs) {
    for (let layer = way[0].layer + 1; layer < way[way.length - 1].layer; layer++) {
      const passing = vertex(layer);
      layers[layer].push(passing);
      way.splice(-1, 0, passing);
    }
    for (let i = 1; i < way.length; i++) {
      way[i - 1].below.push(way[i]);
      way[i].above.push(way[i - 1]);
    }
  }
  return layers;
}

/** @type {(layers: Vertex[][]) => void} */
function untangle(layers) {
  const number = (/** @type {Vertex[]} */ layer) => {
    for (const [order, each] of layer.entries()) each.order = order;
  };
  layers.forEach(number);
  let [best, fewest] = [layers.map((layer) => [...layer]), Infinity];
  for (let sweep = 0; sweep < SWEEPS && fewest; sweep++) {
    const side = sweep % 2 ? "below" : "above";
    for (const layer of sweep % 2 ? [...layers].reverse() : layers) {
      for (const v of layer) v.x = v[side].length ? mean(v[side].map((w) => w.order)) : v.order;
      // Ties go the other way in every second pair of sweeps, which gets out of dead ends.
      number(layer.sort((a, b) => a.x - b.x || (sweep & 2 ? b.order - a.order : 0)));
    }
    const count = layers.reduce((sum, layer) => sum + crossings(layer), 0);
    if (count < fewest) [best, fewest] = [layers.map((layer) => [...layer]), count];
  }
  layers.splice(0, layers.length, ...best);
  layers.forEach(number);
}

/** @type {(layer: Vertex[]) => number} */
function crossings(layer) {
  const ends = layer.flatMap((v) => v.below.map((w) => w.order).sort((a, b) => a - b));
  let count = 0;
  for (let i = 0; i < ends.length; i++) for (let j = 0; j < i; j++) count += +(ends[j] > ends[i]);
  return count;
}

/**
 * Moves each layer as near to its neighbours as its order allows. That is an isotonic regression,
 * solved by pooling adjacent violators.
 * @type {(layers: Vertex[][]) => void}
 */
function straighten(layers) {
  for (const each of layers.flat()) each.x = 0;
  for (let round = 0; round < ROUNDS; round++) {
    for (const layer of round % 2 ? [...layers].reverse() : layers) {
      /** @type {{sum: number, weight: number, count: number}[]} */
      const pools = [];
      const offsets = [0];
      for (const [i, each] of layer.entries()) {
        if (i) offsets.push(offsets[i - 1] + distance(layer[i - 1], each));
        const [ahead, behind] = round % 2 ? [each.below, each.above] : [each.above, each.below];
        // Following only the side from which a round comes is what makes a chain straight.
        const near = ahead.length ? ahead : behind;
        const all = round < ROUNDS - 2 ? [...ahead, ...behind] : near;
        const weight = each.box ? 1 : 3;
        const wish = (all.length ? mean(all.map((v) => v.x)) : each.x) - offsets[i];
        let pool = { sum: wish * weight, weight, count: 1 };
        for (let last = pools.at(-1); last && last.sum / last.weight > pool.sum / pool.weight; ) {
          const [sum, count] = [last.sum + pool.sum, last.count + pool.count];
          pool = { sum, weight: last.weight + pool.weight, count };
          pools.pop();
          last = pools.at(-1);
        }
        pools.push(pool);
      }
      const shifts = pools.flatMap((pool) => Array(pool.count).fill(pool.sum / pool.weight));
      for (const [i, each] of layer.entries()) each.x = shifts[i] + offsets[i];
    }
  }
}

/** @type {(a: Vertex, b: Vertex) => number} */
const distance = (a, b) =>
  (a.block?.right ?? 0) + (a.box && b.box ? BETWEEN_FIGURES : BETWEEN_ARCS) + (b.block?.left ?? 0);

/** @type {(values: number[]) => number} */
const mean = (values) => values.reduce((a, b) => a + b) / values.length;

/**
 * Where the arc to a neighbour meets a figure. Arcs are spread out, so that each head shows.
 * @type {(of: Vertex, other: Vertex, down: boolean) => Point}
 */
function port(of, other, down) {
  const box = /** @type {Box} */ (of.box);
  const others = [...(down ? of.below : of.above)].sort((a, b) => a.order - b.order);
  const round = box.figure.kind === "place";
  const room = Math.min(box.left, box.right) * 1.4;
  const step = Math.min(round ? 11 : 26, room / Math.max(1, others.length - 1));
  const dx = (others.indexOf(other) - (others.length - 1) / 2) * step;
  const dy = round ? Math.sqrt(box.left ** 2 - dx ** 2) : box.height / 2;
  return [box.x + dx, box.y + box.height / 2 + (down ? dy : -dy)];
}
