// Nothing is changed with one touch: each change is spelt out, and confirmed.

import { button, fill, h } from "./dom.js";

/** `act` does the deed. If it throws, the dialog stays and says why. */
export function ask(title, contents, verb, act) {
  const problem = h("p", { class: "error", role: "alert" });
  const confirm = h("button", { class: "primary" }, verb);
  const cancel = button("Cancel", () => dialog.close());
  const onsubmit = async (event) => {
    event.preventDefault();
    confirm.disabled = true;
    try {
      const answer = await act();
      dialog.close();
      if (answer?.held?.length) tell(`A force or a device holds ${answer.held.join(", ")}, so the value does not last.`);
    } catch (error) {
      fill(problem, error.message);
      confirm.disabled = false;
    }
  };
  const dialog = open(title, h("form", { onsubmit }, contents, problem, h("div", { class: "row" }, confirm, cancel)));
  const field = dialog.querySelector("input, select");
  (field ?? cancel).focus();
  field?.select?.();
}

export function tell(text) {
  const dialog = open("Note", h("p", {}, text), h("div", { class: "row" }, button("Close", () => dialog.close())));
}

export const labelled = (label, field) => h("label", {}, label, field);

/** `act` gets the text of the value, and whether it is to be parsed; a string is taken as it stands. */
export function askValue(title, variable, present, notes, verb, act) {
  const isText = variable.kind.endsWith("string");
  const choices = variable.kind === "bool" ? ["FALSE", "TRUE"] : Object.keys(variable.choices);
  const field = choices.length
    ? h("select", {}, choices.map((choice) => h("option", { selected: choice === present }, choice)))
    : h("input", { value: present, autocomplete: "off", required: !isText });
  const label = `New value${variable.unit ? ` [${variable.unit}]` : ""}`;
  ask(title, [notes, labelled(label, field)], verb, () => act(field.value, !isText));
}

function open(title, ...contents) {
  const dialog = h("dialog", { "aria-label": title, onclose: () => dialog.remove() }, h("h2", {}, title), contents);
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}
