// The queue of uploads and its panel. Both outlive the view that they were started from, and the session.

import { enqueue } from "./conflicts.js";
import { ignoreRepeatedClick } from "../ui/dialog.js";
import { byId, fill, h } from "../ui/dom.js";
import { count, counted, sentence } from "../ui/format.js";
import { SESSION_ENDED, UNFINISHED, Upload } from "./upload.js";

/** @import {State} from "./upload.js" */

// A browser opens six connections to a host, and the polls and listings need some.
const MAX_CONCURRENT = 3;

/** @type {State[]} In the panel's order, which shows first the uploads that need the operator. */
const STATES = ["failed", "sending", "waiting", "checking", "cancelled", "skipped", "uploaded"];

const groups = Object.fromEntries(
  STATES.map((state) => [state, { members: /** @type {Set<Upload>} */ (new Set()), list: h("ul") }]),
);

/** Sends "stored" after each upload that succeeds. */
export const uploads = new EventTarget();

/** @param {...State} states */
const inStates = (...states) => states.flatMap((state) => [...groups[state].members]);

/** @param {...State} states */
const countInStates = (...states) => states.reduce((sum, state) => sum + groups[state].members.size, 0);

export const unfinishedUploads = () => countInStates(...UNFINISHED);

/**
 * @param {string} bucket
 * @param {string} folder
 * @param {File[]} files
 */
export function upload(bucket, folder, files) {
  return start(files.map((file) => new Upload(bucket, folder, file, { changed, retry: start })));
}

/** @param {Upload[]} list */
async function start(list) {
  for (const upload of list) upload.check();
  try {
    await enqueue(list);
  } catch (error) {
    for (const upload of list) if (upload.isBeingChecked) upload.show("failed", sentence(error));
  }
}

/** Cancels the unfinished uploads. Resolves once it is known which of them were stored all the same. */
export function cancelAllUploads() {
  const cancel = (/** @type {Upload} */ upload) =>
    upload.cancel(["failed", "Not stored, since you logged out."]);
  return Promise.all(inStates(...UNFINISHED).map(cancel));
}

/**
 * Called when a session ends. Uploads that are being sent continue, because without a session only their answer
 * can tell whether they were stored.
 */
export function hideUploads() {
  for (const upload of inStates("checking", "waiting")) upload.cancel(SESSION_ENDED);
  // Whoever finds the login page must not see the files' names.
  fill(byId("uploads-lists"));
}

export function showUploads() {
  fill(byId("uploads-lists"), ...STATES.map((state) => groups[state].list));
}

/** @param {Upload} upload */
function changed(upload) {
  forget(upload);
  const { members, list } = groups[upload.state];
  members.add(upload);
  list.append(upload.element);
  if (upload.state === "uploaded") uploads.dispatchEvent(new Event("stored"));
  summarize();
  // The next upload starts a moment later. Otherwise "cancel all" would start the uploads that it is about to
  // cancel.
  queueMicrotask(advance);
}

/** @param {Upload} upload */
function forget(upload) {
  for (const { members } of Object.values(groups)) members.delete(upload);
  upload.element.remove();
}

function advance() {
  const [next] = groups.waiting.members;
  if (next && countInStates("sending") < MAX_CONCURRENT) next.send();
}

function summarize() {
  const [total, failed, unfinished] = [
    countInStates(...STATES),
    countInStates("failed"),
    unfinishedUploads(),
  ];
  const finished = total - failed - unfinished;
  const others = /** @type {const} */ (["cancelled", "skipped"]).filter((state) => countInStates(state) > 0);
  fill(
    byId("uploads-counts"),
    `${count(countInStates("uploaded"))} of ${count(total)} uploaded`,
    ...others.map((state) => `, ${count(countInStates(state))} ${state}`),
    failed > 0 && ", ",
    failed > 0 && h("strong", { class: "error" }, `${count(failed)} failed`),
  );
  byId("uploads").hidden = total === 0;
  byId("uploads-retry").hidden = failed === 0;
  byId("uploads-cancel").hidden = unfinished === 0;
  byId("uploads-clear").hidden = finished === 0;
  byId("uploads-dismiss").hidden = failed === 0 || failed < total;
  fill(
    byId("login-uploads"),
    failed > 0 && `${counted(failed, "upload")} did not finish. Log in to retry. `,
    unfinished > 0 && `Still sending ${counted(unfinished, "file")}.`,
  );
}

/** @param {...State} states */
function clear(...states) {
  inStates(...states).forEach(forget);
  summarize();
}

/** @type {(id: string, action: () => unknown) => void} */
const onClick = (id, action) => byId(id).addEventListener("click", action);

byId("uploads").addEventListener("click", ignoreRepeatedClick, { capture: true });
onClick("uploads-retry", () => start(inStates("failed")));
onClick("uploads-cancel", () => inStates(...UNFINISHED).forEach((upload) => upload.cancel()));
onClick("uploads-clear", () => clear("cancelled", "skipped", "uploaded"));
onClick("uploads-dismiss", () => clear("failed"));

addEventListener("beforeunload", (event) => {
  if (unfinishedUploads() > 0) event.preventDefault();
});
