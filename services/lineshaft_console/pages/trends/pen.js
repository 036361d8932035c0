// A canvas with the theme's colours, and the marks that tell signals apart without them.

import { h } from "../kit/index.js";

const COLOURS = 8;
const SHAPES = [
  "M-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
  "M-3.5-3.5h7v7h-7z",
  "M0-4.5 4.5 3.5h-9z",
  "M0-5 5 0 0 5-5 0z",
  "M0 4.5 4.5-3.5h-9z",
  "M-4-4 4 4h-8L4-4z",
  "M-3.5-4.5 4.5 0-3.5 4.5z",
  "M3.5-4.5-4.5 0 3.5 4.5z",
];

/** @param {number} index */
const shape = (index) => SHAPES[(index + Math.floor(index / COLOURS)) % SHAPES.length];
/** @param {number} index */
const colourName = (index) => `series-${(index % COLOURS) + 1}`;

/** The mark of the signal with this index, for a legend. @param {number} index */
export function swatch(index) {
  const style = { color: `var(--${colourName(index)})` };
  return h(
    "svg.trend-swatch",
    { viewBox: "-11 -7 22 14", "aria-hidden": true, style },
    h("path", { d: "M-11 0h22" }),
    h("path", { d: shape(index) }),
  );
}

export class Pen {
  /** Clears the canvas. @param {HTMLCanvasElement} canvas @param {{width: number, height: number}} size */
  constructor(canvas, { width, height }, ratio = devicePixelRatio * (canvas.currentCSSZoom ?? 1)) {
    canvas.width = Math.round(width * ratio);
    canvas.height = Math.round(height * ratio);
    this.ratio = ratio;
    this.style = getComputedStyle(document.documentElement);
    this.family = this.style.getPropertyValue("--font");
    /** @type {Record<string, string>} */
    this.colours = {};
    this.context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    this.context.scale(ratio, ratio);
    Object.assign(this.context, { textBaseline: "middle", lineJoin: "bevel" });
  }

  /** @param {string | number} name A variable of the theme, or the index of a signal. */
  colour(name) {
    const own = typeof name === "number" ? colourName(name) : name;
    this.colours[own] ??= this.style.getPropertyValue(`--${own}`);
    return this.colours[own];
  }

  /** @param {number} at */
  snap(at) {
    return Math.round(at * this.ratio) / this.ratio;
  }

  /** A rectangle on whole device pixels. @param {number[]} edges @param {string | number} colour */
  box([left, top, right, bottom], colour, alpha = 1) {
    const { context } = this;
    const [x, y, least] = [this.snap(left), this.snap(top), 1 / this.ratio];
    Object.assign(context, { fillStyle: this.colour(colour), globalAlpha: alpha });
    const [width, height] = [this.snap(right) - x, this.snap(bottom) - y];
    context.fillRect(x, y, Math.max(width, least), Math.max(height, least));
    context.globalAlpha = 1;
  }

  /** @param {Path2D} path @param {string | number} colour */
  stroke(path, colour, { width = 1, dash = /** @type {number[]} */ ([]), alpha = 1 } = {}) {
    const { context } = this;
    const strokeStyle = this.colour(colour);
    Object.assign(context, { strokeStyle, lineWidth: width, globalAlpha: alpha });
    context.setLineDash(dash);
    context.stroke(path);
    context.globalAlpha = 1;
  }

  /** @param {Path2D} path @param {string | number} colour */
  fill(path, colour, alpha = 1) {
    Object.assign(this.context, { fillStyle: this.colour(colour), globalAlpha: alpha });
    this.context.fill(path);
    this.context.globalAlpha = 1;
  }

  /** @param {number[]} edges @param {() => void} draw */
  within([left, top, right, bottom], draw) {
    this.context.save();
    this.context.beginPath();
    this.context.rect(left, top, right - left, bottom - top);
    this.context.clip();
    draw();
    this.context.restore();
  }

  /** @param {number[]} edges @param {string} colour */
  hatch(edges, colour) {
    const [left, top, right, bottom] = edges;
    const [lines, height] = [new Path2D(), bottom - top];
    this.box(edges, colour, right - left < 4 ? 0.35 : 0.06);
    if (right - left < 4) return;
    for (let x = Math.floor((left - height) / 8) * 8; x < right; x += 8) {
      lines.moveTo(x, bottom);
      lines.lineTo(x + height, top);
    }
    this.within(edges, () => this.stroke(lines, colour, { alpha: 0.3 }));
  }

  /** @param {string} text */
  measure(text, bold = false) {
    this.context.font = `${bold ? 600 : 400} 11.5px ${this.family}`;
    return this.context.measureText(text).width;
  }

  /**
   * Gives its width. With `plate` it has a ground of its own.
   * @param {string} text @param {number} x @param {number} y
   * @param {{colour?: string | number, align?: number, bold?: boolean, plate?: string}} [options]
   */
  text(text, x, y, { colour = "muted", align = 0, bold = false, plate } = {}) {
    const width = this.measure(text, bold);
    const left = x - width * align;
    if (plate) this.box([left - 4, y - 8, left + width + 4, y + 8], plate);
    this.context.fillStyle = this.colour(colour);
    this.context.fillText(text, left, y + 0.5);
    return width;
  }

  /** The mark of a signal. @param {number} index @param {number} x @param {number} y */
  mark(index, x, y) {
    const path = moved(shape(index), x, y);
    this.fill(path, "surface");
    this.stroke(path, index, { width: 1.5 });
  }
}

/** @param {string} outline An SVG path around the origin. @param {number} x @param {number} y */
export function moved(outline, x, y) {
  const path = new Path2D();
  path.addPath(new Path2D(outline), { e: x, f: y });
  return path;
}
