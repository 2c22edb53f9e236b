// The bar that stays in sight in every view: the state, what is abnormal, and who is logged in.

import { link, logIn, logOut, session } from "./api.js";
import { ask, labelled, tell } from "./dialogs.js";
import { button, dateAndTime, fill, h, redrawn, tag } from "./dom.js";

export const STATE_TONES = { RUN: "", STOP: "warning", FAULT: "alarm" };
const part = (id) => document.getElementById(id);
const counted = (count, noun, tone, rest = "") => count > 0 && [`${count} ${noun}${count > 1 ? "s" : ""}${rest}`, tone];

const showState = redrawn(part("state"), (state) => state && tag(state, STATE_TONES[state] ?? "alarm"));
const showFlags = redrawn(part("flags"), (flags) =>
  flags.map(([text, tone]) => h("a", { href: link("overview") }, tag(text, tone))),
);

export const showUnknownState = () => showState("UNKNOWN");

export function showStatus(status) {
  showState(status?.state);
  showFlags(status ? flagsOf(status) : []);
  fill(part("clock"), status && dateAndTime(status.now));
  if (status) document.title = `${(part("project").textContent = status.project)} · cyplc`;
}

function flagsOf(status) {
  const offline = Object.values(status.devices).filter((device) => device.state !== "online");
  return [
    status.simulated && ["SIMULATED", ""],
    counted(status.program_alarms.length + Object.keys(status.alarms).length, "alarm", "alarm"),
    counted(offline.length, "device", "warning", " offline"),
    counted(Object.keys(status.forces).length, "force", "override"),
  ].filter(Boolean);
}

export function showUser(onChange) {
  const leave = () => logOut().then(onChange, (error) => tell(error.message));
  const contents = session.user
    ? [`${session.user} (${session.role})`, button("Log out", leave)]
    : [session.role && "read-only", button("Log in", () => askLogin(onChange))];
  fill(part("user"), contents.map((content) => content && h("span", {}, content)));
}

function askLogin(onChange) {
  const user = h("input", { autocomplete: "username", required: true });
  const password = h("input", { type: "password", autocomplete: "current-password", required: true });
  const advice = session.role && h("p", { class: "faint" }, "There is no account yet. `cyplc user add` makes one.");
  ask("Log in", [advice, labelled("Name", user), labelled("Password", password)], "Log in", () =>
    logIn({ user: user.value, password: password.value }).then(onChange),
  );
}
