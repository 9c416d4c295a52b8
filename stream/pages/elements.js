// Everything that comes from a text or from the server is set as textContent, so markup stays text.

const OPENING_CHARACTERS = 60;

export const byId = (id) => document.getElementById(id);

export function withText(tag, text, classes = []) {
  const element = document.createElement(tag);
  element.textContent = text;
  element.classList.add(...classes);
  return element;
}

export function holding(tag, ...children) {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}

export function link(text, address) {
  const element = withText("a", text);
  element.href = address;
  return element;
}

// For a list of definitions.
export function fact([name, value]) {
  return holding("div", withText("dt", name), withText("dd", value));
}

export function linkButton(text, act) {
  const button = withText("button", text, ["link"]);
  button.type = "button";
  button.addEventListener("click", act);
  return button;
}

export function openingOf(text) {
  const characters = [...text.trim().replace(/\s+/g, " ").slice(0, 2 * OPENING_CHARACTERS)];
  const more = characters.length > OPENING_CHARACTERS ? "…" : "";
  return `“${characters.slice(0, OPENING_CHARACTERS).join("")}${more}”`;
}

export function fill(id, items, element) {
  const children = document.createDocumentFragment();
  for (const item of items) children.append(element(item));
  byId(id).replaceChildren(children);
}

// Like `fill`, but what has not changed is left alone, with whatever the reader has selected in it.
export function refill(id, items, element) {
  const list = byId(id);
  for (const [index, wanted] of items.map((item) => element(item)).entries()) {
    const present = list.children[index];
    if (!present) list.append(wanted);
    else if (!present.isEqualNode(wanted)) present.replaceWith(wanted);
  }
  while (list.children.length > items.length) list.lastElementChild.remove();
}

// A screen reader would announce the same words again.
export function say(id, words) {
  if (byId(id).textContent !== words) byId(id).textContent = words;
}

// It also moves the focus, so that a keyboard and a screen reader go on from there.
export function goTo(element, top = element) {
  if (!element.matches("button, a")) element.tabIndex = -1;
  element.focus({ preventScroll: true });
  top.scrollIntoView({ block: "start" });
}

export function offer(id, content, type) {
  const download = byId(id);
  URL.revokeObjectURL(download.href);
  download.href = URL.createObjectURL(new Blob([content], { type }));
  download.hidden = !content;
}
