// The event log, the newest first.

import { get } from "./api.js";
import { tell } from "./dialogs.js";
import { button, cells, dateAndTime, fill, h, headings, tag } from "./dom.js";

const COUNT = 100;
const REFRESH = 1_000;
const MOST_ROWS = 5_000;
const TONES = { fault: "alarm", alarm: "alarm", force: "override" };

export async function events() {
  const body = h("tbody");
  const idOf = (element) => Number(element?.dataset.id ?? 0);
  const older = button("Older", () => addOlder().catch((error) => tell(error.message)));

  async function addOlder() {
    const before = idOf(body.lastChild);
    const { events } = await get("events", { count: COUNT, before });
    if (before === idOf(body.lastChild)) body.append(...events.map(row));
    older.hidden = events.length < COUNT;
  }

  async function addNewer() {
    const { events } = await get("events", { count: COUNT });
    const news = events.filter(({ id }) => id > idOf(body.firstChild));
    // After a flood, what was shown does not join up with the news.
    if (!body.firstChild || news.length === COUNT || body.children.length > MOST_ROWS) {
      fill(body, events.map(row));
      older.hidden = events.length < COUNT;
    } else body.prepend(...news.map(row));
  }

  await addNewer();
  const timer = setInterval(() => addNewer().catch(() => null), REFRESH); // the banner tells of a lost connection
  const table = h("table", { class: "events" }, headings("Time", "Kind", "Who", "What"), body);
  return { element: h("section", { "aria-label": "Events" }, table, older), close: () => clearInterval(timer) };
}

function row({ id, time, kind, who, text }) {
  return h("tr", { "data-id": id }, cells(dateAndTime(time), TONES[kind] ? tag(kind, TONES[kind]) : kind, who, text));
}
