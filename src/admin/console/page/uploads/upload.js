// One file's upload, and its row in the panel.

import { ResponseError, command, hasStatus, isLoggedIn } from "../api.js";
import { fill, h } from "../ui/dom.js";
import { sentence, size } from "../ui/format.js";
import { comparingIfAllowed, putObject } from "../s3.js";
import { iconButton } from "../ui/widgets.js";

/** @import {Bucket, Transfer} from "../api.js" */
/** @import {Expectation} from "../s3.js" */
/** @typedef {"failed" | "sending" | "waiting" | "checking" | "cancelled" | "skipped" | "uploaded"} State */
/** @typedef {[State, note: string]} Outcome */

const POLL_MILLISECONDS = 200;

/** @type {Outcome} */
export const SESSION_ENDED = ["failed", "Not stored, since the session ended."];

/** @type {State[]} */
export const UNFINISHED = ["checking", "waiting", "sending"];

const newTransferId = () =>
  Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => byte.toString(16).padStart(2, "0")).join(
    "",
  );

export class Upload {
  /** @type {State} */
  state = "checking";
  /** Whether the node has refused it because an object has its name. */
  hasConflict = false;
  element = h("li");
  /** @type {{bucket: Bucket, expected: Expectation} | undefined} */
  #terms;
  #stop = new AbortController();
  #sent = Promise.resolve();
  #note = h("small");
  #bar;
  #queue;

  /**
   * @param {string} bucket
   * @param {string} folder
   * @param {File} file
   * @param {{changed: (upload: Upload) => void, retry: (uploads: Upload[]) => unknown}} queue
   */
  constructor(bucket, folder, file, queue) {
    this.bucket = bucket;
    this.folder = folder;
    this.key = folder + file.name;
    this.file = file;
    this.#queue = queue;
    this.#bar = h("progress", { max: file.size || 1, "aria-label": file.name });
  }

  get isUnfinished() {
    return UNFINISHED.includes(this.state);
  }

  get isBeingChecked() {
    return this.state === "checking";
  }

  check() {
    this.#bar.value = 0;
    this.show("checking", "Checking whether the name is taken…");
  }

  /**
   * @param {Bucket} bucket
   * @param {Expectation} expected
   */
  enqueue(bucket, expected) {
    this.#terms = { bucket, expected };
    this.#stop = new AbortController();
    this.show("waiting", "Waiting");
  }

  send() {
    this.show("sending", `0 B of ${size(this.file.size)}`);
    this.#sent = this.#put().then((outcome) => this.show(...outcome));
  }

  /**
   * Cancels the upload. Resolves once it is known whether the object was stored all the same.
   * @param {Outcome} outcome What to show if it was not.
   */
  async cancel(outcome = ["cancelled", "Cancelled"]) {
    if (this.isBeingChecked || this.state === "waiting") this.show(...outcome);
    if (this.state !== "sending") return;
    fill(this.#note, "Cancelling…");
    this.#stop.abort(outcome);
    await this.#sent;
  }

  /**
   * @param {State} state
   * @param {string} note
   */
  show(state, note) {
    this.state = state;
    const { name } = this.file;
    this.#note.className = state === "failed" ? "error" : state === "uploaded" ? "success" : "";
    fill(this.#note, note);
    const label = h("bdi", { title: `${this.bucket}/${this.key}` }, name);
    const action = this.isUnfinished
      ? iconButton("close", `Cancel ${name}`, () => this.cancel())
      : state !== "uploaded" && iconButton("retry", `Retry ${name}`, () => this.#queue.retry([this]));
    fill(this.element, h("div", {}, label, this.isUnfinished && this.#bar, this.#note), action);
    this.#queue.changed(this);
  }

  /** @returns {Promise<Outcome>} */
  async #put() {
    const { bucket, expected } = /** @type {{bucket: Bucket, expected: Expectation}} */ (this.#terms);
    const { key, file } = this;
    const onProgress = (/** @type {number} */ bytes) => {
      this.#bar.value = bytes;
      fill(this.#note, `${size(bytes)} of ${size(file.size)}`);
    };
    let transfer = "";
    try {
      await comparingIfAllowed(expected, (expected) => {
        transfer = newTransferId();
        return putObject(bucket, { key, expected }, file, {
          transfer,
          signal: this.#stop.signal,
          onProgress,
        });
      });
      return ["uploaded", `Uploaded, ${size(file.size)}`];
    } catch (error) {
      // A 409 answers a browser that has sent the request twice, and a 502 or 504 comes from a proxy.
      if (!(error instanceof ResponseError) || hasStatus(error, 409, 502, 504))
        return this.#askTheNode(transfer);
      if (error.status === 401) return SESSION_ENDED;
      if (error.status !== 412 && error.code !== "NoSuchKey") return ["failed", sentence(error)];
      this.hasConflict = Boolean(expected.isNew);
      if (expected.isNew) return ["failed", "An object of this name has appeared meanwhile."];
      return [
        "failed",
        `The ${expected.versioning ? "bucket's versioning" : "object"} has changed meanwhile.`,
      ];
    }
  }

  /**
   * The answer never came. But if all of the body had left the browser, the node may still have stored it.
   * @param {string} id
   * @returns {Promise<Outcome>}
   */
  async #askTheNode(id) {
    const { aborted, reason } = this.#stop.signal;
    /** @type {Transfer} */
    let transfer;
    try {
      while ((transfer = await command("cancel_transfer", { id })).state === "running") {
        await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
      }
    } catch (error) {
      const cause = isLoggedIn() ? sentence(error) : "The session has ended.";
      return ["failed", `It was cut off, and may or may not be stored. ${cause}`];
    }
    if (transfer.state === "done") {
      return [
        "uploaded",
        aborted ? "Uploaded before it could be cancelled" : `Uploaded, ${size(this.file.size)}`,
      ];
    }
    if (aborted) return reason;
    try {
      await this.file.slice(0, 1).arrayBuffer();
    } catch {
      return ["failed", "The file can't be read, or has changed. Choose it again."];
    }
    return ["failed", sentence(transfer.cause)];
  }
}
