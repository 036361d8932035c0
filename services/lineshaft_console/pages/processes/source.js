// YAML with line numbers, colour and marks. A plain text area lies unseen over the coloured lines,
// so typing, selecting, undo and screen readers work as they do anywhere.

import { h, newKey, redrawNow } from "../kit/index.js";
import { pieces } from "./yaml.js";

/**
 * @typedef {{line: number, column: number, message: string, warning?: boolean}} Mark
 * @typedef {{text: string, label: string, id?: string, marks?: Mark[], oninput?: (text: string) => void}} Props
 */

const INDENT = "  ";

/** Without `oninput` it can only be read. @param {Props} props */
export const source = (props) => h(Source, props);

/** @param {string} line */
export const coloured = (line) =>
  pieces(line).map(([piece, kind]) => (kind ? h(`span.yaml-${kind}`, piece) : piece));

/** Puts the caret of the text area `id` on a mark. @param {string} id @param {Mark} mark */
export function goTo(id, { line, column }) {
  const area = /** @type {HTMLTextAreaElement} */ (document.getElementById(id));
  const lines = area.value.split("\n");
  const before = lines.slice(0, line - 1).reduce((sum, each) => sum + each.length + 1, 0);
  const at = before + upTo(lines[line - 1] ?? "", column).length;
  area.focus({ preventScroll: true });
  area.setSelectionRange(at, at);
  area.previousElementSibling?.children[line - 1]?.scrollIntoView({ block: "nearest" });
}

/** The server counts characters, of which some take two of JavaScript's. */
const upTo = (line, column) => [...line].slice(0, column - 1).join("");

/** @param {string} line @param {Mark} mark */
function underline(line, { column }) {
  const before = upTo(line, column);
  const word = /^\s*(- )?[^\s,}\]]*/.exec(line.slice(before.length))?.[0] || " ";
  return h("span.underline", before, h("u", word));
}

/** @param {HTMLTextAreaElement} area @param {string} text */
function type(area, text) {
  // Only this keeps the browser's undo.
  if (document.execCommand("insertText", false, text)) return;
  area.setRangeText(text, area.selectionStart, area.selectionEnd, "end");
  area.dispatchEvent(new Event("input"));
}

const lineStart = (value, at) => (at ? value.lastIndexOf("\n", at - 1) + 1 : 0);

/** @param {HTMLTextAreaElement} area @param {boolean} out */
function shift(area, out) {
  const { value, selectionStart: start, selectionEnd: end } = area;
  if (start === end && !out) return type(area, INDENT);
  const from = lineStart(value, start);
  const to = `${value}\n`.indexOf("\n", end > start ? end - 1 : end);
  const old = value.slice(from, to);
  const moved = out ? old.replace(/^ {1,2}/gm, "") : old.replace(/^(?=.)/gm, INDENT);
  if (moved === old) return;
  area.setSelectionRange(from, to);
  type(area, moved);
  const caret = Math.max(from, start + moved.length - old.length);
  if (start === end) area.setSelectionRange(caret, caret);
  else area.setSelectionRange(from, from + moved.length);
}

/** Goes on under the key of this line, or further in after one that has no value yet. */
function newLine(area) {
  const before = area.value.slice(lineStart(area.value, area.selectionStart), area.selectionStart);
  const depth = /^ *(- +)*/.exec(before)?.[0].length ?? 0;
  type(area, `\n${" ".repeat(depth)}${/:\s*$/.test(before) ? INDENT : ""}`);
}

function Source() {
  const hint = newKey();
  /** Somebody who only passes through by Tab is not held up. */
  let indents = false;
  /** @type {Map<string, any>} */
  let rows = new Map();
  let last = {
    text: "",
    marks: /** @type {Mark[] | undefined} */ (undefined),
    node: /** @type {any} */ (null),
  };

  function onkeydown(event) {
    if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
    if (event.key === "Tab" && indents) shift(event.target, event.shiftKey);
    else if (event.key === "Enter") newLine(event.target);
    else {
      if (event.key !== "Shift" && event.key !== "Tab") indents = event.key !== "Escape";
      return;
    }
    event.preventDefault();
  }

  /** A line goes by its text, so that typing redraws only the line that has changed. */
  function lines(text, marks = []) {
    const [before, seen] = [rows, new Map()];
    rows = new Map();
    const row = (line, index) => {
      seen.set(line, (seen.get(line) ?? 0) + 1);
      const key = `${seen.get(line)} ${line}`;
      const own = marks.filter((mark) => mark.line === index + 1);
      if (own.length) {
        const tone = own.every((mark) => mark.warning) ? "doubt" : "wrong";
        return h(
          "div.line",
          { key, class: tone },
          own.map((mark) => underline(line, mark)),
          coloured(line),
        );
      }
      return rows.set(key, before.get(key) ?? h("div.line", { key }, coloured(line))).get(key);
    };
    return text.split("\n").map(row);
  }

  return (/** @type {Props} */ { text, label, id, marks, oninput }) => {
    if (!last.node || last.text !== text || last.marks !== marks) {
      const shown = oninput ? text : text.replace(/\n$/, "");
      last = {
        text,
        marks,
        node: h("div.lines", { "aria-hidden": Boolean(oninput) }, lines(shown, marks)),
      };
    }
    if (!oninput)
      return h(
        "div.source",
        { tabindex: 0, role: "group", "aria-label": label },
        h("div.sheet", last.node),
      );
    const area = h("textarea", {
      id,
      value: text,
      wrap: "off",
      spellcheck: "false",
      autocapitalize: "off",
      autocomplete: "off",
      "aria-label": label,
      "aria-describedby": hint,
      onkeydown,
      onpointerdown: () => (indents = true),
      onblur: () => (indents = false),
      oninput(event) {
        oninput(event.target.value);
        redrawNow();
      },
      // After a long paste it has scrolled by itself, before the lines under it had grown.
      onscroll({ target }) {
        target.closest(".source").scrollBy(target.scrollLeft, target.scrollTop);
        target.scrollTo(0, 0);
      },
    });
    return h(
      "div",
      h("div.source.writable", h("div.sheet", last.node, area)),
      h("p.hint.keys", { id: hint }, "Tab indents. Escape and then Tab leaves the editor."),
    );
  };
}
