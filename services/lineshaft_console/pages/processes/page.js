// A process's name has no slash, and what is new goes by the query, so no name is reserved.

/** @param {import("../kit/index.js").Page} page */
export default async function open(page) {
  const run = /^runs\/(.+)$/s.exec(page.rest)?.[1];
  if (run) return (await import("./run.js")).runPage(page, run);
  if (page.rest) return (await import("./process.js")).processPage(page, page.rest);
  const wanted = page.query.get("new");
  if (wanted === "rule") return (await import("./builder.js")).builderPage(page);
  if (wanted) return (await import("./editor.js")).newProcessPage(page);
  return (await import("./list.js")).listPage(page);
}
