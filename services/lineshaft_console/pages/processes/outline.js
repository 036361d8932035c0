// A diagram as nested lists, for screen readers and narrow screens.

import { badge, count, h } from "../kit/index.js";
import { lanesOf } from "./layout.js";
import { isCurrent, stateOf } from "./picture.js";

/** @import { Diagram, Figure } from "./layout.js" */

const HEADINGS = {
  triggers: "Starts on",
  // biome-ignore lint/suspicious/noThenProperty: it is the name of a lane
  then: "If so",
  else: "If not",
  do: "Each time",
  catch: "If that fails",
  undo: "To undo it",
};

/** @param {Diagram} diagram */
export function outline(diagram) {
  const lanes = lanesOf(diagram);
  const names = new Map([...diagram.nodes, ...diagram.groups].map((f) => [f.id, f.lines[0]]));

  /** @param {Figure} transition */
  function arcs({ id }) {
    const places = (own, other) =>
      diagram.edges
        .filter((edge) => edge[own] === id)
        .map((edge) => `${edge.label && `${edge.label} × `}${names.get(edge[other])}`)
        .join(", ");
    const [takes, gives] = [places("target", "source"), places("source", "target")];
    return [takes && `from ${takes}`, gives && `to ${gives}`];
  }

  /** @type {(figure: Figure) => any} */
  function item(figure) {
    const { id, kind, shape, tokens } = figure;
    const [first, ...rest] = figure.lines;
    if (kind === "transition") rest.push(...arcs(figure));
    if (kind === "place" && shape === "target") rest.push("an end");
    const state = stateOf(figure);
    const forks = kind === "parallel" || kind === "race";
    const branch = ([lane, figures], index) => {
      const heading = forks ? `Branch ${index + 1}` : HEADINGS[lane];
      return h("div.branch", heading && h("p.hint", heading), list(figures));
    };
    const words =
      kind === "place"
        ? `place ${first}`
        : kind === "join"
          ? `go on after ${first === "all" ? "all" : "the first"}`
          : first;
    return h(
      "li",
      { key: id, "aria-current": isCurrent(figure) ? "step" : null },
      h(
        "div.entry",
        h(
          "div.grow.path",
          h("strong", words),
          rest.filter(Boolean).map((line) => h("div.hint", line)),
        ),
        tokens > 0 && badge(count(tokens, "token")),
        state && badge(state),
      ),
      [...lanes(id)].map(branch),
    );
  }

  const list = (/** @type {Figure[]} */ figures) => h("ol", figures.map(item));
  return [...lanes(0).values()].map(list);
}
