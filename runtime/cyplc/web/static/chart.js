// One plot, of variables that share a scale.

import { dateAndTime, h, rounded } from "./dom.js";
import { Trace, joined } from "./trace.js";

const INK = "#1f2429";
const FAINT = "#59626b";
const GRID = { stroke: "#d9dcdf", width: 1 };
const AXIS = { stroke: FAINT, font: "12px system-ui", grid: GRID, ticks: GRID };
const DAY = 86_400;

export class Chart {
  #plot;
  #resizer;

  /** `onZoom` gets the start and the end of a stretch that was dragged over. */
  constructor(variables, height, onZoom) {
    this.traces = variables.map((variable) => new Trace(variable));
    this.element = h("div", { class: "chart" });
    const select = (plot) => {
      const { left, width } = plot.select;
      if (width > 8) onZoom(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
      plot.setSelect({ width: 0 }, false);
    };
    const isFlag = variables.every(({ kind }) => kind === "bool");
    const options = {
      width: 600,
      height,
      padding: [8, 30, 0, 0],
      cursor: { drag: { setScale: false }, y: false, points: { show: false }, sync: { key: "time" } },
      scales: { y: { range: isFlag ? [-0.1, 1.1] : (_, low, high) => padded(low, high) } },
      hooks: { setSelect: [select] },
      axes: [
        { ...AXIS, size: 28, space: 90, values: timeLabels },
        { ...AXIS, size: 70, space: 24, values: (_, ticks) => ticks.map(rounded), ...(isFlag && { incrs: [1] }) },
      ],
      series: [{ label: "At", value: (_, time) => (time == null ? "–" : dateAndTime(time)) }, ...variables.map(line)],
    };
    this.#plot = new uPlot(options, [[], ...variables.map(() => [])], this.element);
    this.#resizer = new ResizeObserver(([{ contentRect }]) => this.#plot.setSize({ width: contentRect.width, height }));
    this.#resizer.observe(this.element);
  }

  draw(start, end) {
    this.#plot.setData(joined(this.traces, start, end));
  }

  showRecorded() {
    const missing = this.traces.filter((trace) => !trace.recorded).map(({ variable }) => variable.label ?? variable.name);
    this.element.dataset.note = missing.length ? `live only, as the history lacks ${missing.join(" and ")}` : "";
  }

  close() {
    this.#resizer.disconnect();
    this.#plot.destroy();
  }
}

/** A steady value lies in the middle, and the noise of its last digits is not blown up. */
function padded(low, high) {
  if (low == null) return [0, 1];
  const size = Math.max(Math.abs(low), Math.abs(high));
  const margin = high - low > 1e-4 * size ? 0.1 * (high - low) : 0.01 * size || 1;
  return [low - margin, high + margin];
}

function line({ label, name, unit, dashed }) {
  return {
    label: `${label ?? name}${unit ? ` [${unit}]` : ""}`,
    stroke: dashed ? "#7d868e" : INK,
    dash: dashed ? [6, 4] : [],
    width: dashed ? 2 : 1.25,
    paths: uPlot.paths.stepped({ align: 1 }),
    points: { show: false },
    value: (_, value) => (value == null ? "–" : rounded(value)),
  };
}

function timeLabels(plot, ticks, axis, space, step) {
  const span = ticks.at(-1) - ticks[0];
  const [first, last] = step >= DAY ? [0, 10] : span > DAY ? [5, 16] : step >= 60 ? [11, 16] : [11, 19];
  const fraction = (time) => (step < 1 ? (time % 1).toFixed(3).slice(1) : "");
  return ticks.map((time) => dateAndTime(time).slice(first, last) + fraction(time));
}
