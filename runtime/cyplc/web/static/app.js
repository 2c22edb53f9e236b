// Ties the page together: the address chooses a view, and each frame updates it.
//
// A view is an async function of the address's parameters and the status. It returns its `element`, and may
// return `update(frame)`, `watch()` for more names than its readings show, `loops`, and `close()`.

import { logIn, refreshSession, session } from "./api.js";
import { tell } from "./dialogs.js";
import { card, dateAndTime, fill, h } from "./dom.js";
import { events } from "./events.js";
import { showStatus, showUnknownState, showUser } from "./header.js";
import { Live } from "./live.js";
import { loops } from "./loops.js";
import { overview } from "./overview.js";
import { namesInSight, showReadings } from "./readings.js";
import { source } from "./source.js";
import { trends } from "./trends.js";
import { variables } from "./variables.js";

const VIEWS = new Map(Object.entries({ overview, loops, variables, trends, source, events }));
const MOST_NAMES = 500;
const main = document.querySelector("main");
const lost = document.getElementById("lost");

let view = null;
let openedFor = null; // a view is made for one address, one revision of the program and one role
let frame = null;
let heardAt = null;

const live = new Live({ onFrame, onStale, onSession });

function onFrame(newest) {
  [frame, heardAt] = [newest, Date.now() / 1000];
  markStale(false);
  showStatus(frame.status);
  openView();
  showReadings(frame.values);
  view?.update?.(frame);
  const names = new Set([...(view?.watch?.() ?? []), ...namesInSight()]);
  live.ask({ watch: [...names].slice(0, MOST_NAMES), loops: view?.loops ?? [] });
}

function onStale() {
  const age = heardAt ? ` What is shown is from ${dateAndTime(heardAt)}.` : "";
  if (lost.hidden) fill(lost, `No connection to the controller.${age}`);
  markStale(true);
  showUnknownState();
  frame = openedFor = null;
}

function onSession() {
  showUser(() => live.connect());
  if (session.role) return;
  frame = openedFor = null;
  markStale(false);
  showStatus(null);
  show({ element: card("Log in", h("p", {}, "This controller shows nothing without an account.")) });
}

function markStale(isStale) {
  document.body.classList.toggle("stale", isStale);
  lost.hidden = !isStale;
  main.inert = isStale;
  if (isStale) document.querySelectorAll("dialog:not(:has(button:disabled))").forEach((dialog) => dialog.close());
}

async function openView() {
  const wanted = frame && [location.hash, frame.status.program, session.role].join();
  if (!frame || wanted === openedFor) return;
  openedFor = wanted;
  const [path, search] = location.hash.slice(2).split("?");
  const name = VIEWS.has(path) ? path : "overview";
  for (const tab of document.querySelectorAll("nav a")) tab.ariaCurrent = tab.hash === `#/${name}` ? "page" : null;
  const made = await VIEWS.get(name)(new URLSearchParams(search), frame.status).catch((error) => ({
    element: card("This view cannot be shown", h("p", { class: "error" }, error.message)),
  }));
  if (wanted === openedFor) show(made);
  else made.close?.();
}

function show(made) {
  view?.close?.();
  view = made;
  fill(main, view.element);
  if (frame) view.update?.(frame);
}

/** The key is in the fragment, which no server or proxy logs, and is taken out of the browser's history. */
async function redeemKey() {
  const key = location.hash.match(/^#key=(.*)/)?.[1];
  if (!key) return false;
  history.replaceState(null, "", "#/loops");
  await refreshSession()
    .then(() => logIn({ key }))
    .catch((error) => tell(error.message));
  return true;
}

addEventListener("hashchange", async () => ((await redeemKey()) ? live.connect() : openView()));
await redeemKey();
live.connect();
