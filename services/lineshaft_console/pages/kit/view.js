// Views are functions from state to a tree of `h` nodes. A redraw calls them all and patches the
// DOM, so what a person is typing, has selected or has scrolled to stays as it is.

/** @typedef {Record<string, any>} Props */
/** @typedef {(first: any) => (props: any) => VNode} Component */
/** @typedef {{tag: string | Component, props: Props, children: any[]}} VNode */
/**
 * What stands in the DOM for a node.
 * @typedef {{node: any, dom: any, kids?: Map<string, Drawn>, view?: (props: Props) => VNode,
 *   inner?: Drawn, release?: unknown}} Drawn
 */

const SVG = "http://www.w3.org/2000/svg";
const NOT_ATTRIBUTES = new Set(["key", "ref", "drawn", "value", "checked", "indeterminate"]);
const NODE = Symbol("node");

/** @type {WeakMap<EventTarget, Props>} */
const handlers = new WeakMap();
/** @type {WeakMap<Element, Map<string, Drawn>>} */
const rendered = new WeakMap();
/** @type {Map<Element, () => any>} */
const mounted = new Map();
/** @type {(() => void)[]} */
let afterwards = [];
let scheduled = false;

/**
 * Describes an element. `props` may be left out, and the tag may carry classes: `"p.muted"`.
 * Children are nodes, text, numbers or lists of them; null and booleans draw nothing.
 * @param {string | Component} tag
 * @param {any} [props]
 * @param {...any} children
 * @returns {VNode}
 */
export function h(tag, props, ...children) {
  if (props?.constructor !== Object || props[NODE]) {
    children.unshift(props);
    props = {};
  }
  if (typeof tag === "string" && tag.includes(".")) {
    const [name, ...classes] = tag.split(".");
    tag = name || "div";
    props = { ...props, class: [classes, props.class] };
  }
  return /** @type {VNode} */ ({ [NODE]: true, tag, props, children });
}

/**
 * Makes the children of `root` match `content`, at once.
 * @param {Element} root
 * @param {any} content
 */
export function render(root, content) {
  const outer = afterwards;
  const own = (afterwards = []);
  try {
    rendered.set(root, patchChildren(root, rendered.get(root), [content]));
  } finally {
    afterwards = outer;
  }
  for (const job of /** @type {(() => void)[]} */ (own)) job();
}

/**
 * Draws `view()` into `root` now and at each redraw. Gives the function that ends that.
 * @param {Element} root
 * @param {() => any} view
 */
export function mount(root, view) {
  mounted.set(root, view);
  render(root, view());
  return () => {
    mounted.delete(root);
    render(root, null);
  };
}

/** Draws all views before the next frame. Event handlers and the kit's loaders call it. */
export function redraw() {
  if (scheduled) return;
  scheduled = true;
  requestAnimationFrame(redrawNow);
}

/** Draws all views at once, as before moving the focus to something new. */
export function redrawNow() {
  scheduled = false;
  for (const [root, view] of mounted) render(root, view());
}

/** @param {any[]} children @param {string} slot @param {Map<string, any>} into */
function flatten(children, slot, into) {
  children.forEach((child, index) => {
    if (Array.isArray(child)) flatten(child, `${slot}${index}.`, into);
    else if (child !== null && child !== undefined && typeof child !== "boolean" && child !== "") {
      const key = child[NODE] ? child.props.key : undefined;
      const name = key === undefined || into.has(`=${key}`) ? slot + index : `=${key}`;
      into.set(name, child[NODE] ? child : String(child));
    }
  });
  return into;
}

/** @param {Element} parent @param {Map<string, Drawn> | undefined} old @param {any[]} children */
function patchChildren(parent, old, children) {
  const wanted = flatten(children, "", new Map());
  const inSvg = parent.namespaceURI === SVG && parent.localName !== "foreignObject";
  /** @type {Map<string, Drawn>} */
  const kids = new Map();
  for (const [key, drawn] of old ?? []) if (!wanted.has(key)) remove(drawn);
  for (const [key, node] of wanted) kids.set(key, patch(old?.get(key), node, inSvg));
  let place = parent.firstChild;
  for (const { dom } of kids.values()) {
    // Moving an element would take the focus from it, so the others move around it.
    const stays = dom === place || (dom.parentNode && dom.contains(document.activeElement));
    if (stays) place = dom.nextSibling;
    else parent.insertBefore(dom, place);
  }
  return kids;
}

/** @param {Drawn | undefined} drawn @param {any} node @param {boolean} inSvg @returns {Drawn} */
function patch(drawn, node, inSvg) {
  if (drawn && drawn.node.tag !== node.tag) {
    remove(drawn);
    drawn = undefined;
  }
  if (typeof node === "string") {
    if (drawn && drawn.node !== node) drawn.dom.data = node;
    return { node, dom: drawn?.dom ?? document.createTextNode(node) };
  }
  if (typeof node.tag === "function") {
    const props = { ...node.props, children: node.children };
    const view = drawn?.view ?? node.tag(props);
    const inner = patch(drawn?.inner, view(props), inSvg);
    return { node, dom: inner.dom, view, inner };
  }
  if (drawn && drawn.node === node) return drawn;
  const { tag, props } = node;
  const before = drawn?.node.props ?? {};
  const made = drawn ?? {
    node,
    dom: inSvg || tag === "svg" ? document.createElementNS(SVG, tag) : document.createElement(tag),
  };
  const { dom } = made;
  made.node = node;
  handlers.set(dom, props);
  for (const name in before) if (!(name in props)) setProp(dom, name, undefined, before[name]);
  for (const name in props) setProp(dom, name, props[name], before[name]);
  made.kids = patchChildren(dom, made.kids, node.children);
  setState(dom, props, before);
  if (!drawn && props.ref) afterwards.push(() => (made.release = props.ref(dom)));
  if (props.drawn) afterwards.push(() => props.drawn(dom));
  return made;
}

/** @param {any} dom @param {Props} props @param {Props} before */
function setState(dom, props, before) {
  if ("checked" in props) dom.checked = Boolean(props.checked);
  if ("indeterminate" in props) dom.indeterminate = Boolean(props.indeterminate);
  if (!("value" in props)) return;
  const value = String(props.value ?? "");
  // Text that is being typed is only replaced when the view asks for something new.
  const asked = !("value" in before) || props.value !== before.value || dom.localName === "select";
  if (asked && (dom.value !== value || dom.localName === "option")) dom.value = value;
}

/** @param {any} dom @param {string} name @param {any} value @param {any} before */
function setProp(dom, name, value, before) {
  if (value === before || NOT_ATTRIBUTES.has(name)) return;
  if (name.startsWith("on")) {
    if (!before) dom.addEventListener(name.slice(2), handle);
  } else if (name === "style") {
    for (const key in before) if (!value || !(key in value)) setStyle(dom, key, null);
    for (const key in value) if (value[key] !== before?.[key]) setStyle(dom, key, value[key]);
  } else if (name === "class") {
    const names = classNames(value);
    if (names !== classNames(before)) dom.setAttribute("class", names);
  } else if (value === null || value === undefined) dom.removeAttribute(name);
  else if (typeof value !== "boolean" || name.startsWith("aria-")) dom.setAttribute(name, value);
  else dom.toggleAttribute(name, value);
}

/** @param {any} dom @param {string} key @param {any} value */
function setStyle(dom, key, value) {
  if (key.includes("-")) dom.style.setProperty(key, value ?? "");
  else dom.style[key] = value ?? "";
}

/** @param {any} value @returns {string} */
function classNames(value) {
  if (!value || typeof value === "string") return value || "";
  if (Array.isArray(value)) return value.map(classNames).filter(Boolean).join(" ");
  return classNames(Object.keys(value).filter((name) => value[name]));
}

/** @param {Event} event */
function handle(event) {
  const handler = handlers.get(/** @type {EventTarget} */ (event.currentTarget))?.[
    `on${event.type}`
  ];
  if (!handler) return;
  const result = handler(event);
  redraw();
  if (result instanceof Promise) result.finally(redraw);
}

/** @param {Drawn} drawn */
function remove(drawn) {
  release(drawn);
  drawn.dom.remove();
}

/** @param {Drawn} drawn */
function release(drawn) {
  // Removing a focused element blurs it, which must not reach a handler of a view that is gone.
  if (drawn.inner) return release(drawn.inner);
  handlers.delete(drawn.dom);
  for (const kid of drawn.kids?.values() ?? []) release(kid);
  if (typeof drawn.release === "function") drawn.release();
}
