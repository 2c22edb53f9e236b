// All variables, as a tree or as the result of a search. Branches are fetched when they are opened.

import { get, may, post } from "./api.js";
import { ask, askValue, tell } from "./dialogs.js";
import { actions, button, cells, fill, h, headings } from "./dom.js";
import { withUnit } from "./readings.js";
import { addTrend, canPlot } from "./trends.js";

const BRANCHES = ["array", "struct", "block"];
const TYPING_PAUSE = 150;
let search = ""; // these two outlast the view
const opened = new Set();

export function askRelease(name) {
  const effect = h("p", {}, "The program and the devices decide its value again.");
  ask(`Release ${name}`, effect, "Release", () => post("unforce", { names: [name] }));
}

export async function variables() {
  const body = h("tbody");
  const list = async () => {
    const asked = search;
    const found = await rows(asked.trim() ? { search: asked } : {}, 0);
    if (asked === search) fill(body, found.length ? found : h("tr", {}, h("td", { colspan: 4 }, "Nothing matches.")));
  };
  let timer;
  const oninput = ({ target }) => {
    search = target.value;
    clearTimeout(timer);
    timer = setTimeout(() => list().catch(complain), TYPING_PAUSE);
  };
  await list();
  const field = h("input", { type: "search", class: "grow", value: search, placeholder: "Search names and descriptions", oninput });
  const table = h("table", { class: "tree" }, headings("Name", "Value", "Type", ""), body);
  return {
    element: h("section", { "aria-label": "Variables" }, h("p", { class: "row" }, field), table),
    update({ status }) {
      for (const release of body.querySelectorAll("[data-releases]")) {
        release.hidden = !Object.hasOwn(status.forces, release.dataset.releases);
      }
    },
  };
}

const complain = (error) => tell(error.message);

async function rows(asked, depth, skip = 0) {
  const { variables, more } = await get("variables", { ...asked, skip });
  const made = await Promise.all(
    variables.map((variable) => {
      const label = variable.name.slice(asked.under?.length ?? 0).replace(/^\./, "");
      return (BRANCHES.includes(variable.kind) ? branch : leaf)(variable, label, depth);
    }),
  );
  const extend = async () => last.replaceWith(...(await rows(asked, depth, skip + variables.length)));
  const last = row(depth, h("td", { colspan: 4 }, button("More", () => extend().catch(complain))));
  return [...made.flat(), ...(more ? [last] : [])];
}

function row(depth, ...contents) {
  const element = h("tr", { "data-depth": depth }, contents);
  element.style.setProperty("--depth", depth);
  return element;
}

async function branch({ name, type }, label, depth) {
  const inside = async () => (opened.has(name) ? rows({ under: name }, depth + 1) : []);
  const toggle = async () => {
    if (!opened.delete(name)) opened.add(name);
    const children = await inside();
    while (element.nextSibling?.dataset.depth > depth) element.nextSibling.remove();
    if (opened.has(name)) element.after(...children);
    handle.ariaExpanded = String(opened.has(name));
  };
  const handle = button(label, () => toggle().catch(complain), { class: "branch", "aria-expanded": String(opened.has(name)) });
  const element = row(depth, cells(handle, ""), h("td", { colspan: 2, class: "faint" }, type));
  return [element, ...(await inside())];
}

function leaf(variable, label, depth) {
  const { name, help, type } = variable;
  const isWritable = !variable.constant && variable.kind !== "pointer";
  const writer = (verb, effect) => button(verb, () => askWrite(variable, verb, effect).catch(complain));
  return row(
    depth,
    cells(h("div", { class: "leaf" }, label, h("small", {}, help)), withUnit(variable), h("span", { class: "faint" }, type)),
    actions(
      may("engineer") && button("Release", () => askRelease(name), { "data-releases": name, hidden: true }),
      isWritable && may("operator") && writer("Set", "It is written once. The program or a device may overwrite it."),
      isWritable && may("engineer") && writer("Force", "It holds until it is released, whatever the program and the devices say."),
      canPlot(variable) && button("Trend", () => addTrend(name)),
    ),
  );
}

async function askWrite(variable, verb, effect) {
  const { name, kind } = variable;
  const { value, text } = (await get("values", { name }))[name];
  askValue(`${verb} ${name}`, variable, kind.endsWith("string") ? value : text, h("p", {}, effect), verb, (given, typed) =>
    post(verb.toLowerCase(), { values: { [name]: given }, typed }),
  );
}
