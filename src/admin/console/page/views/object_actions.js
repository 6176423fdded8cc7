// The actions on an object or a version. S3 clients may change the bucket at any time, so each action first
// fetches the current state.

import { authorization, command, findBucket, hasStatus, isLoggedIn, listVersions } from "../api.js";
import { confirmAction, notifyError, notify } from "../ui/dialog.js";
import { fill, h } from "../ui/dom.js";
import { sentence, size, time } from "../ui/format.js";
import { comparingIfAllowed, s3 } from "../s3.js";
import { share } from "./share.js";
import { button, buttons, iconButton } from "../ui/widgets.js";

/** @import {Bucket, Entry, Target, Transfer} from "../api.js" */

/**
 * @callback Changed Called when the view must be reloaded.
 * @param {boolean} isDone False if the action did nothing, because the view was out of date.
 * @returns {unknown}
 */

const DOWNLOAD_POLL_MILLISECONDS = 1000;

const EFFECTS_OF_DELETING = {
  never: "The object is deleted for good.",
  enabled: "A delete marker will hide the object. Its versions stay.",
  suspended:
    "Versioning is suspended. What was written without it is deleted for good, " +
    "and a delete marker will hide the other versions.",
};

/**
 * @param {Bucket} bucket
 * @param {Entry} entry
 * @param {Changed} changed
 */
export function objectActions(bucket, entry, changed) {
  const { key, version, kind, is_latest } = entry;
  const target = { bucket, key, version };
  const name = version ? `version ${version} of ${key}` : key;
  const restoring = kind === "marker" && is_latest && button("Restore", () => restore(target, changed));
  if (restoring) restoring.ariaLabel = `Restore ${key}`;
  return buttons(
    restoring,
    kind === "object" && iconButton("download", `Download ${name}`, () => download(target, changed)),
    kind === "object" && iconButton("link", `Share ${name}`, () => share(target)),
    iconButton("trash", `Delete ${name}`, () => remove(target, entry, changed)),
  );
}

/**
 * Leaves the transfer to the browser, which streams it to a file.
 * @param {Target} target
 * @param {Changed} changed
 */
export async function download({ bucket, key, version }, changed) {
  /** @param {unknown} error */
  function fail(error) {
    if (!isLoggedIn()) return;
    notifyError(`The download of ${key} failed. ${sentence(error)}`);
    changed(false);
  }
  try {
    const { url, transfer, seconds } = await command("download", { bucket: bucket.name, key, version });
    h("a", { href: url, download: true }).click();
    const unknownOutcome = `The download of ${key} may be incomplete, since the node no longer knows how it ended.`;
    untilDownloaded(transfer, seconds).then((isKnown) => isKnown || notifyError(unknownOutcome), fail);
  } catch (error) {
    fail(error);
  }
}

/**
 * The browser doesn't tell the page how a download went, so this asks the node, after the next login if need be.
 * Resolves to false if the node has forgotten the download, as it does at a restart.
 * @param {string} id
 * @param {number} seconds How long the browser has to begin it.
 */
async function untilDownloaded(id, seconds) {
  const deadline = performance.now() + 1000 * seconds;
  const session = authorization().Authorization;
  let hasBegun = false;
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, DOWNLOAD_POLL_MILLISECONDS));
    /** @type {?Transfer} A failed poll doesn't mean a failed download, which has its own connection. */
    const transfer = isLoggedIn() ? await command("transfer", { id }).catch(() => null) : null;
    if (!transfer || !isLoggedIn()) continue;
    const { state, cause } = transfer;
    if (state === "failed") throw new Error(cause);
    if (state === "unknown" && session !== authorization().Authorization) return false;
    // The node also forgets old transfers, and a tab in the background may poll too rarely to see the
    // outcome.
    if (state === "done" || (state === "unknown" && hasBegun)) return true;
    hasBegun = state === "running";
    if (!hasBegun && performance.now() > deadline) throw new Error("The browser did not begin it.");
  }
}

/**
 * @param {Target} target
 * @param {{kind: string, etag?: ?string}} shown What the page shows for that object.
 * @param {Changed} changed
 */
export async function remove(target, { kind, etag }, changed) {
  const { key, version } = target;
  let { bucket } = target;
  const effect = h("p");
  async function explain() {
    bucket = await findBucket(bucket.name);
    if (!version) fill(effect, EFFECTS_OF_DELETING[bucket.versioning]);
    else if (kind !== "marker") fill(effect, `Version ${version} is deleted for good.`);
    else
      fill(effect, "The delete marker is removed. If it is current, the version before it takes its place.");
  }
  async function submit() {
    const { versioning } = bucket;
    try {
      if (kind === "marker") await removeMarker({ bucket, key, version });
      else {
        await comparingIfAllowed({ versioning: version ? undefined : versioning, etag }, (expected) =>
          s3("DeleteObject", bucket, { key, version, expected }),
        );
      }
    } catch (error) {
      if (!hasStatus(error, 404, 412)) throw error;
      await explain();
      if (bucket.versioning !== versioning) {
        throw new Error(
          "Nothing was deleted: the bucket's versioning has changed, and so has the effect above.",
        );
      }
      notifyError(`Nothing was deleted, since ${key} has been replaced or deleted meanwhile.`);
      return changed(false);
    }
    notify(version ? `Deleted a version of ${key}.` : `Deleted ${key}.`);
    changed(true);
  }
  const title = version ? `Delete a version of ${key}?` : `Delete ${key}?`;
  await explain().then(
    () => confirmAction({ title, action: "Delete", danger: true, submit }, effect),
    notifyError,
  );
}

/** @param {Target} target */
async function removeMarker({ bucket, key, version }) {
  // While versioning is suspended, a new object takes over the id "null" from a marker.
  if (version === "null") {
    const { rows } = await listVersions(bucket, key);
    if (rows.some((entry) => entry.version === version && entry.kind === "object")) {
      throw new Error("An object has taken the delete marker's place meanwhile, and is left alone.");
    }
  }
  await s3("DeleteObject", bucket, { key, version });
}

/**
 * Brings a deleted object back, by removing the markers that hide its newest version.
 * @param {Target} target
 * @param {Changed} changed
 */
export async function restore({ bucket, key }, changed) {
  try {
    const { markers, object } = await findHidden(bucket, key);
    async function submit() {
      // The current marker is removed last, so that a failure halfway leaves the object deleted, as it was.
      for (const { version } of markers.toReversed()) await removeMarker({ bucket, key, version });
      const [current] = (await listVersions(bucket, key)).rows;
      if (current?.version === object.version) notify(`Restored ${key}.`);
      else notifyError(`That version is not the current one, since ${key} has been changed meanwhile.`);
      changed(true);
    }
    const about = `The version of ${time(object.modified)}, with ${size(object.size_bytes)}`;
    confirmAction(
      { title: `Restore ${key}?`, action: "Restore", submit },
      h("p", {}, `${about}, becomes current again.`),
    );
  } catch (error) {
    notifyError(error);
    changed(false);
  }
}

/**
 * A deleted object's newest version, and the markers that are newer.
 * @param {Bucket} bucket
 * @param {string} key
 */
async function findHidden(bucket, key) {
  /** @type {Entry[]} */
  const markers = [];
  let after = null;
  do {
    const { rows, next } = await listVersions(bucket, key, after);
    for (const entry of rows) {
      if (entry.kind === "marker") markers.push(entry);
      else if (markers.length > 0) return { markers, object: entry };
      else throw new Error(`There is nothing to restore, since ${key} exists again.`);
    }
    after = next;
  } while (after !== null);
  throw new Error(`No version of ${key} is left to restore.`);
}
