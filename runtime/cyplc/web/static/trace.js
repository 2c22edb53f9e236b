// One variable over time: what the history has, and then what this page has seen for itself.

const MOST_POINTS = 15_000; // an hour of frames
const MOST_TRACES = 64;
const LONGEST_PAUSE = 2_500; // between two frames, before there is a gap
const seenByName = new Map(); // it outlasts views, so that a look elsewhere does not wipe a trend

export class Trace {
  recorded = null; // the name under which the history has it
  #stored = { times: [], values: [] };

  constructor(variable) {
    this.variable = variable;
    this.candidates = [...new Set([variable.name, ...(variable.same ?? [])])].slice(0, 5);
    this.seen = seenByName.get(variable.name) ?? { times: [], values: [], at: 0 };
    seenByName.delete(variable.name);
    seenByName.set(variable.name, this.seen);
    if (seenByName.size > MOST_TRACES) seenByName.delete(seenByName.keys().next().value);
  }

  store(history) {
    this.recorded = this.candidates.find((name) => history[name]) ?? null;
    this.#stored = history[this.recorded] ?? { times: [], values: [] };
  }

  see(time, reading) {
    const { times, values, at } = this.seen;
    if (time < times.at(-1)) times.length = values.length = 0; // the clock was set back
    if (!reading || time === times.at(-1)) return;
    if (times.length && performance.now() - at > LONGEST_PAUSE) this.#add(times.at(-1) + 0.001, null);
    this.seen.at = performance.now();
    const number = Number(this.variable.choices[reading.value] ?? reading.value);
    this.#add(time, ["good", "forced"].includes(reading.quality) && Number.isFinite(number) ? number : null);
  }

  points() {
    const { times, values } = this.#stored;
    const first = this.seen.times.findIndex((time) => time > (times.at(-1) ?? -Infinity));
    const later = (list) => (first < 0 ? [] : list.slice(first));
    return { times: times.concat(later(this.seen.times)), values: values.concat(later(this.seen.values)) };
  }

  #add(time, value) {
    const { times, values } = this.seen;
    const isSteady = value === values.at(-1) && value === values.at(-2);
    times[times.length - isSteady] = time;
    values[values.length - isSteady] = value;
    if (times.length > MOST_POINTS) [times, values].forEach((list) => list.shift());
  }
}

/** Columns on one axis of time, from `start` to `end`. A value holds until the next. */
export function joined(traces, start, end) {
  const series = traces.map((trace) => trace.points());
  const inside = series.flatMap(({ times }) => times.filter((time) => time > start && time < end));
  const axis = [...new Set([start, ...inside, end])].sort((a, b) => a - b);
  const columns = series.map(({ times, values }) => {
    let next = 0;
    return axis.map((time) => {
      while (next < times.length && times[next] <= time) next += 1;
      return values[next - 1] ?? null;
    });
  });
  return [axis, ...columns];
}
