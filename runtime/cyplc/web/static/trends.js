// Trends of any variables. The address names them, so that a set of trends can be bookmarked.

import { get, link } from "./api.js";
import { button, fill, h } from "./dom.js";
import { withUnit } from "./readings.js";
import { Timeline } from "./timeline.js";

const MOST_TRENDS = 8;
let shown = []; // for the next visit to this view

export const canPlot = ({ kind }) => ["bool", "int", "real", "time", "enum"].includes(kind);

export function addTrend(name) {
  showTrends([...new Set([...shown, name])].slice(-MOST_TRENDS));
}

function showTrends(names) {
  shown = names;
  location.hash = link("trends", { name: names });
}

export async function trends(parameters, status) {
  const names = parameters.has("name") ? parameters.getAll("name").slice(0, MOST_TRENDS) : shown;
  const answers = await Promise.allSettled(names.map((name) => get("variables", { name })));
  const variables = answers.flatMap((answer) => answer.value?.variables ?? []).filter(canPlot);
  const problems = answers.map(({ reason }) => reason && h("p", { class: "error" }, reason.message));
  shown = variables.map(({ name }) => name);

  const timeline = new Timeline(status);
  const height = Math.max(Math.min(520 / variables.length - 90, 320), 110);
  const charts = variables.map((variable) => {
    const { name, help } = variable;
    const remove = button("Remove", () => showTrends(shown.filter((other) => other !== name)));
    const title = [h("b", {}, name), h("span", {}, withUnit(variable)), h("small", { class: "grow" }, help)];
    return h("section", { "aria-label": name }, h("div", { class: "row" }, title, remove), timeline.chart([variable], height));
  });
  const hint = !charts.length && h("p", { class: "faint" }, "Name a variable above, or choose one under Variables.");
  timeline.element.prepend(chooser());
  return {
    element: [timeline.element, problems, hint, charts],
    watch: () => timeline.names,
    update: (frame) => timeline.update(frame),
    close: () => timeline.close(),
  };
}

function chooser() {
  const suggestions = h("datalist", { id: "plottable" });
  const oninput = async () => {
    const search = field.value;
    const { variables } = await get("variables", { search }).catch(() => ({ variables: [] }));
    const options = variables.filter(canPlot).map(({ name }) => h("option", { value: name }));
    if (search === field.value) fill(suggestions, options);
  };
  const field = h("input", { list: "plottable", placeholder: "Variable", "aria-label": "Variable", required: true, oninput });
  const onsubmit = (event) => {
    event.preventDefault();
    addTrend(field.value.trim());
  };
  return h("form", { class: "row", onsubmit }, field, suggestions, h("button", {}, "Add"));
}
