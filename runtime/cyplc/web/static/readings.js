// Live values. A view places them, and those in sight are kept up to date.

import { h, rounded } from "./dom.js";

const WAITING = "…";
const inSight = new Set();
const observer = new IntersectionObserver(
  (entries) => {
    for (const { target, isIntersecting } of entries) {
      if (isIntersecting) inSight.add(target);
      else if (inSight.delete(target)) show(target, undefined);
      if (!target.isConnected) observer.unobserve(target);
    }
  },
  { root: document.querySelector("main"), rootMargin: "150px" },
);

export function reading(name) {
  const element = h("span", { class: "reading", "data-name": name }, WAITING);
  observer.observe(element);
  return element;
}

export const withUnit = ({ name, unit }) => [reading(name), unit && h("small", {}, ` ${unit}`)];
export const namesInSight = () => [...inSight].map((element) => element.dataset.name);

export function showReadings(values) {
  for (const element of inSight) show(element, Object.hasOwn(values, element.dataset.name) && values[element.dataset.name]);
}

function show(element, seen) {
  const isReal = seen && typeof seen.value === "number" && /^-?\d+[.e]/.test(seen.text);
  const text = !seen ? WAITING : isReal ? rounded(seen.value) : seen.text;
  if (element.textContent !== text) element.textContent = text;
  element.title = isReal ? seen.text : "";
  if (seen) element.dataset.quality = seen.quality;
  else delete element.dataset.quality;
}
