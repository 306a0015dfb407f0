// Builds DOM elements, and updates the displayed ones in place. Strings are always set as text, never as HTML.

export type Child = Node | string | false | undefined | readonly Child[];
type Handler = (event: Event) => unknown;
type Styles = Record<string, string>;
export type Props = Record<string, string | number | boolean | undefined | Handler | Styles>;

const handlers = new WeakMap<EventTarget, Record<string, Handler>>();

function dispatch(this: EventTarget, event: Event): void {
  handlers.get(this)?.[event.type]?.(event);
}

function listen(element: Element, table: Record<string, Handler> = {}): void {
  handlers.set(element, table);
  for (const type of Object.keys(table)) element.addEventListener(type, dispatch);
}

function nodesOf(child: Child): Node[] {
  if (child === false || child === undefined || child === "") return [];
  if (child instanceof Node) return [child];
  return Array.isArray(child) ? child.flatMap(nodesOf) : [document.createTextNode(String(child))];
}

function fill<E extends HTMLElement | SVGElement>(element: E, props: Props, children: Child): E {
  const table: Record<string, Handler> = {};
  for (const [name, value] of Object.entries(props)) {
    if (typeof value === "function") table[name.slice(2)] = value;
    else if (typeof value === "object") Object.assign(element.style, value);
    else if (value !== undefined && value !== false) element.setAttribute(name, value === true ? "" : String(value));
  }
  listen(element, table);
  for (const node of nodesOf(children)) element.append(node);
  return element;
}

/** `props` may be just a class name. Function props are handlers, and `data-key` identifies the element to `patch`. */
export function h<K extends keyof HTMLElementTagNameMap>(tag: K, props: Props | string = {}, ...children: Child[]) {
  const all = typeof props === "string" ? { class: props || undefined } : props;
  return fill(document.createElement(tag), all, children);
}

export function svg(tag: string, props: Props, ...children: Child[]): SVGElement {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), props, children);
}

function update(old: Node, fresh: Node): void {
  if (!(old instanceof Element && fresh instanceof Element)) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  // The `open` attribute is kept, so that a <details> that the user opened stays open.
  for (const name of old.getAttributeNames())
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) === value) continue;
    // The content security policy forbids setting the style attribute, but allows the `style` property.
    if (name === "style") (old as HTMLElement).style.cssText = value;
    else old.setAttribute(name, value);
  }
  listen(old, handlers.get(fresh));
  patch(old, [...fresh.childNodes]);
}

function keyOf(node: Node): string {
  return `${node.nodeName} ${(node instanceof Element && node.getAttribute("data-key")) || ""}`;
}

/**
 * Updates `parent` to show `content`. Existing elements are reused, which preserves focus, typed text and scrolling.
 */
export function patch(parent: Element, content: Child): void {
  const spare = new Map<string, ChildNode[]>();
  for (const node of parent.childNodes) {
    const like = spare.get(keyOf(node));
    if (like) like.push(node);
    else spare.set(keyOf(node), [node]);
  }
  const wanted = nodesOf(content).map((fresh) => {
    const old = spare.get(keyOf(fresh))?.shift();
    if (old && old !== fresh) update(old, fresh);
    return old ?? fresh;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  // Moving an element takes its focus away, so the focused element stays put and its siblings move.
  let next: Node | null = null;
  for (const node of wanted.reverse()) {
    if (node.contains(document.activeElement)) {
      while (node.nextSibling && node.nextSibling !== next) parent.insertBefore(node.nextSibling, node);
    } else if (node.parentNode !== parent || node.nextSibling !== next) parent.insertBefore(node, next);
    next = node;
  }
}

export function byId(id: string): HTMLElement {
  return document.getElementById(id) as HTMLElement;
}
