// The stretch of time that some charts show, and the buttons that move it.

import { get, query } from "./api.js";
import { Chart } from "./chart.js";
import { button, fill, h } from "./dom.js";
import { joined } from "./trace.js";

const SPANS = { "1 min": 60, "10 min": 600, "1 h": 3_600, "8 h": 28_800, "1 d": 86_400, "7 d": 604_800, "30 d": 2_592_000 };
const [SHORTEST, LONGEST] = [1, 10 * 365 * 86_400];
const USUAL_SCANS = 400;
const [QUICK_REFRESH, REFRESH] = [2_000, 60_000];

export class Timeline {
  #charts = [];
  #span;
  #end = null; // null follows the present
  #now;
  #fetched = -Infinity;
  #fetchedTo = 0;
  #pending = null;
  #spans = h("select", { "aria-label": "Span", onchange: () => this.#move(Number(this.#spans.value), this.#end) });
  #live = button("Live", () => this.#move(this.#span, null));
  #problem = h("span", { class: "grow error", role: "alert" });

  constructor(status) {
    const interval = Math.min(...Object.values(status.tasks).map((task) => task.interval));
    this.#span = Object.values(SPANS).find((span) => span >= USUAL_SCANS * interval) ?? SPANS["1 d"];
    this.#now = status.now;
    const step = (sign, label, act) => button(sign, act, { "aria-label": label, title: label });
    const pan = (share) => this.#move(this.#span, this.#range[1] + share * this.#span);
    const zoom = (factor) => this.#move(factor * this.#span, this.#end && this.#end + ((factor - 1) * this.#span) / 2);
    this.element = h(
      "div",
      { class: "row timeline" },
      this.#spans,
      step("‹", "Earlier", () => pan(-0.5)),
      step("›", "Later", () => pan(0.5)),
      step("+", "Zoom in", () => zoom(0.5)),
      step("−", "Zoom out", () => zoom(2)),
      this.#live,
      this.#problem,
      button("Export CSV", () => this.#export()),
    );
    this.#showChoice();
  }

  get names() {
    return this.#traces.map((trace) => trace.variable.name);
  }

  chart(variables, height) {
    const chart = new Chart(variables, height, (start, end) => this.#move(end - start, end));
    this.#charts.push(chart);
    return chart.element;
  }

  update({ status, values }) {
    this.#now = status.now;
    for (const trace of this.#traces) trace.see(status.now, values[trace.variable.name]);
    // Frames are coarser than the history, and in a fast simulation much coarser.
    const isBehind = this.#range[1] - this.#fetchedTo > this.#span / 30;
    const isDue = performance.now() - this.#fetched > (isBehind ? QUICK_REFRESH : REFRESH);
    if (isDue && !this.#pending) this.#fetch();
    if (this.#end === null) this.#draw();
  }

  close() {
    this.#charts.splice(0).forEach((chart) => chart.close());
  }

  get #traces() {
    return this.#charts.flatMap((chart) => chart.traces);
  }

  get #range() {
    const end = this.#end ?? this.#now;
    return [Math.max(end - this.#span, 0), end];
  }

  #move(span, end) {
    this.#span = Math.min(Math.max(span, SHORTEST), LONGEST);
    this.#end = end === null || end >= this.#now ? null : Math.max(end, this.#span);
    this.#showChoice();
    this.#fetch();
  }

  #showChoice() {
    const options = Object.entries(SPANS);
    if (!Object.values(SPANS).includes(this.#span)) options.unshift(["zoomed", this.#span]);
    fill(this.#spans, options.map(([label, value]) => h("option", { value, selected: value === this.#span }, label)));
    this.#live.ariaPressed = String(this.#end === null);
  }

  async #fetch() {
    const [from, to] = this.#range;
    const name = this.#traces.flatMap((trace) => trace.candidates);
    if (!name.length) return;
    const asked = (this.#pending = get("history", { name, from, to }));
    const [{ value: history = {}, reason }] = await Promise.allSettled([asked]);
    if (asked !== this.#pending) return;
    [this.#pending, this.#fetched, this.#fetchedTo] = [null, performance.now(), to];
    fill(this.#problem, reason?.message);
    for (const trace of this.#traces) trace.store(history);
    for (const chart of this.#charts) chart.showRecorded();
    this.#draw();
  }

  #draw() {
    for (const chart of this.#charts) chart.draw(...this.#range);
  }

  /** Every sample, if the history has all the variables; otherwise what is plotted. */
  #export() {
    const [from, to] = this.#range;
    const name = this.#traces.map((trace) => trace.recorded);
    const href = name.every(Boolean) ? `api/history.csv?${query({ name, from, to })}` : this.#plotted();
    if (name.length) h("a", { href, download: "history.csv" }).click();
    if (href.startsWith("blob:")) setTimeout(() => URL.revokeObjectURL(href), REFRESH);
  }

  #plotted() {
    const [times, ...columns] = joined(this.#traces, ...this.#range);
    const rows = times.map((time, at) => [new Date(1000 * time).toISOString(), ...columns.map((column) => column[at])]);
    const head = ["time", ...this.names.map((name) => (name.includes(",") ? `"${name}"` : name))];
    const text = [head, ...rows].map((row) => `${row.join(",")}\r\n`).join("");
    return URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  }
}
