// What only a person can tell about a file.

import { button, field, h, icon } from "../kit/index.js";
import { give, LISTS, OPTIONS, SUGGESTED, worded } from "./options.js";

/** @param {import("./job.js").Job} job */
export function question(job) {
  const { problem, question: asked } = job.told;
  const { option, choices } = asked;
  /** @param {any} event */
  const onsubmit = (event) => {
    event.preventDefault();
    const typed = /** @type {string} */ (event.target.elements.answer.value).trim();
    const items = option === "good" ? typed.split(/\s*,\s*/) : [typed];
    if (typed) give(job, option, LISTS.includes(option) ? items : typed);
  };
  const answer = h("input", {
    name: "answer",
    required: true,
    autocomplete: "off",
    list: SUGGESTED[option],
    placeholder: option === "good" ? "Parted by commas" : null,
  });
  return h(
    "div.question.stack",
    { key: asked.text, role: "group", "aria-labelledby": "import-question" },
    h("h2", { id: "import-question" }, icon("help"), asked.text),
    problem && h("p.path", worded(problem, job.told.file)),
    choices.length > 0 &&
      h(
        "div.actions",
        choices.map((/** @type {any} */ each) =>
          button(each.label, { onclick: () => give(job, each.option, each.value) }),
        ),
      ),
    option &&
      h(
        "form.toolbar",
        { onsubmit },
        field(choices.length ? "Or type the answer" : OPTIONS[option][0], answer),
        button("Use this", { type: "submit" }),
      ),
  );
}
