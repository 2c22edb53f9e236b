// Elements are built from nodes and never from markup, so that no text can become HTML.

export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value || value === 0) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, ...children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export const button = (label, onclick, attributes = {}) => h("button", { type: "button", onclick, ...attributes }, label);
export const tag = (text, tone = "") => h("span", { class: `tag ${tone}` }, text);
export const card = (title, ...children) => h("section", { "aria-label": title }, h("h2", {}, title), children);
export const cells = (...contents) => contents.map((content) => h("td", {}, content));
export const actions = (...buttons) => h("td", { class: "actions" }, buttons);
export const headings = (...titles) => h("thead", {}, h("tr", {}, titles.map((title) => h("th", {}, title))));

/** Draws again only when the data has changed, or a button would vanish from under a finger or lose the focus. */
export function redrawn(element, draw) {
  let drawn;
  return (data) => {
    const key = JSON.stringify(data);
    if (key !== drawn) fill(element, draw(data));
    drawn = key;
  };
}

export function dateAndTime(seconds) {
  const moment = new Date(1000 * seconds);
  const local = new Date(moment - 60_000 * moment.getTimezoneOffset());
  return local.toISOString().slice(0, 19).replace("T", " ");
}

/** Six digits, but never fewer than stand before the point. */
export const rounded = (number) =>
  String(Math.abs(number) >= 1e6 && Math.abs(number) < 1e15 ? Math.round(number) : Number(number.toPrecision(6)));
