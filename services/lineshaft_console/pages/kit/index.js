// All that a page needs.

export { advice } from "./advice.js";
export { aborted, api, download, encodePath, newKey, Problem, request, send, url } from "./api.js";
export { confirm, dialog } from "./dialogs.js";
export { schemaForm } from "./form.js";
export { icon } from "./icons.js";
export { parse, stringify } from "./json.js";
export { connection, watch } from "./live.js";
export { load } from "./loading.js";
export { isPattern, link, matches, matchesType, subtree } from "./paths.js";
export { catalogue, forgetCatalogue, picker } from "./picker.js";
export { may, session } from "./session.js";
export { choose, setting } from "./settings.js";
export * from "./time.js";
export { toast } from "./toasts.js";
export { follow, formatUnit, formatValue, isStale, latest, value } from "./values.js";
export { h, mount, redraw, redrawNow, render } from "./view.js";
export * from "./widgets.js";

/** @typedef {import("./router.js").Page} Page */
/** @typedef {import("./live.js").Sample} Sample */
/** @typedef {import("./view.js").VNode} VNode */
/** @template T @typedef {import("./loading.js").Resource<T>} Resource */
