// Dialogs with their fields, and the notices that say how an action ended.

import { byId, fill, h } from "./dom.js";
import { sentence } from "./format.js";
import { button, buttons, iconButton } from "./widgets.js";

/** @import {Child} from "./dom.js" */

const NOTICE_MILLISECONDS = 5000;
const READING_MILLISECONDS = 1000;

let lastId = 0;
const newId = () => `id-${++lastId}`;

/**
 * Asks before an action. The dialog stays open until `submit` has succeeded, and shows why it has not.
 * @param {object} form
 * @param {string} form.title
 * @param {string} form.action
 * @param {boolean} [form.danger]
 * @param {() => unknown} form.submit
 * @param {{action: string, choose: () => void}} [form.alternative] A third button, beside the action and Cancel.
 * @param {() => void} [form.closed] Called when the dialog has closed, with or without an answer.
 * @param {...Child} content
 */
export function confirmAction({ title, action, danger = false, submit, alternative, closed }, ...content) {
  const error = h("p", { class: "error", role: "alert" });
  const cancel = button("Cancel", () => dialog.close());
  const confirm = h("button", { class: danger ? "primary danger" : "primary" }, action);
  const other =
    alternative &&
    button(alternative.action, () => {
      alternative.choose();
      dialog.close();
    });
  const form = h("form", {}, ...content, error, buttons(cancel, other, confirm));
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (form.ariaBusy) return;
    form.ariaBusy = "true";
    fill(error);
    try {
      await submit();
      dialog.close();
    } catch (cause) {
      if (dialog.open) fill(error, sentence(cause));
      else notifyError(cause);
    }
    form.ariaBusy = null;
  });
  const dialog = open(title, form);
  if (closed) dialog.addEventListener("close", closed);
}

/**
 * @param {string} title
 * @param {...Child} content
 */
export function showDialog(title, ...content) {
  const done = button("Done", () => dialog.close(), "primary");
  const dialog = open(title, h("div", {}, ...content, buttons(done)));
}

/**
 * Shows something that can't be shown again. Neither Escape nor a click meant for the previous dialog closes it.
 * @param {string} title
 * @param {...Child} content
 */
export function showSecretDialog(title, ...content) {
  const done = button("Done", () => dialog.close(), "primary");
  const dialog = open(title, h("div", {}, ...content, buttons(done)));
  dialog.setAttribute("closedby", "none");
  // For browsers that don't know that attribute.
  dialog.addEventListener("cancel", (event) => event.preventDefault());
  done.disabled = true;
  setTimeout(() => (done.disabled = false), READING_MILLISECONDS);
}

/**
 * The second half of a double click may land on a button that the first half has just put there.
 * @param {MouseEvent} event
 */
export function ignoreRepeatedClick(event) {
  if (event.detail < 2 || !(event.target instanceof Element) || !event.target.closest("button")) return;
  event.preventDefault();
  event.stopPropagation();
}

/**
 * @param {string} title
 * @param {Node} body
 */
function open(title, body) {
  const id = newId();
  const close = () => dialog.remove();
  /** @type {HTMLDialogElement} */
  const dialog = h("dialog", { "aria-labelledby": id, close }, h("h2", { id }, title), body);
  dialog.addEventListener("click", ignoreRepeatedClick, { capture: true });
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/** Removes every dialog and notice, since they may hold secrets and names. */
export function dismissAll() {
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  fill(byId("notices"));
}

/**
 * @param {string} label
 * @param {HTMLElement} control
 * @param {string} [hint]
 */
export function field(label, control, hint) {
  control.id = newId();
  const help = hint && h("small", { id: newId() }, hint);
  if (help) control.setAttribute("aria-describedby", help.id);
  return h("div", { class: "field" }, h("label", { for: control.id }, label), control, help);
}

/** @param {import("./dom.js").Attributes} [attributes] */
export function textBox(attributes) {
  return h("input", { autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...attributes });
}

/**
 * @param {string} label
 * @param {HTMLInputElement} input
 */
export const checkField = (label, input) => h("label", { class: "check" }, input, label);

/**
 * @param {[value: string | number, text: string][]} options
 * @param {string | number} [chosen]
 */
export function selectBox(options, chosen) {
  return h(
    "select",
    {},
    ...options.map(([value, text]) => h("option", { value, selected: value === chosen }, text)),
  );
}

/**
 * @param {string} label
 * @param {string} value
 */
export function copyField(label, value) {
  const input = textBox({ class: "code", value, readonly: true, focus: () => input.select() });
  const copy = copyButton(value, () => input.select());
  return h("div", { class: "copy-field" }, field(label, input), copy);
}

/**
 * @param {string} value
 * @param {() => void} select Selects the value where it is shown.
 */
export function copyButton(value, select) {
  const copy = button("Copy", async () => {
    select();
    // Browsers withhold the clipboard's API from a page that came over plain HTTP.
    const copied = await (navigator.clipboard?.writeText(value).then(
      () => true,
      () => false,
    ) ?? document.execCommand("copy"));
    fill(copy, copied ? "Copied" : "Press Ctrl+C");
  });
  return copy;
}

/** @param {string} text */
export function notify(text) {
  const notice = h("p", { class: "notice" }, text);
  byId("notices").append(notice);
  setTimeout(() => notice.remove(), NOTICE_MILLISECONDS);
}

/**
 * A notice that stays until it is dismissed.
 * @param {unknown} error
 */
export function notifyError(error) {
  const dismiss = iconButton("close", "Dismiss", () => notice.remove());
  const notice = h("p", { class: "notice error" }, sentence(error), dismiss);
  byId("notices").append(notice);
}
