// Finds the objects that uploads would destroy, and asks the operator about them.

import { findBucket, hasStatus, list, listVersions } from "../api.js";
import { confirmAction } from "../ui/dialog.js";
import { h } from "../ui/dom.js";
import { count, counted } from "../ui/format.js";

/** @import {Bucket} from "../api.js" */
/** @import {Expectation} from "../s3.js" */
/** @import {Upload} from "./upload.js" */

/** @typedef {{upload: Upload, bucket: Bucket, expected: Expectation, replaces: boolean}} Plan */

const MAX_NAMES_SHOWN = 5;

/**
 * Queues uploads. If they would destroy objects, it asks the operator first. Each upload then tells the node what
 * was agreed to, because a client may write that key or suspend versioning before the upload starts.
 * @param {Upload[]} uploads
 */
export async function enqueue(uploads) {
  /** @type {Plan[]} */
  const plans = [];
  for (const inOneFolder of Map.groupBy(uploads, ({ bucket, folder }) => `${bucket}/${folder}`).values()) {
    plans.push(...(await plan(inOneFolder)));
  }
  // The operator can cancel an upload at any time, and the session can end.
  const undecided = () => plans.filter(({ upload }) => upload.isBeingChecked);
  /** @param {boolean} mayReplace */
  function start(mayReplace) {
    for (const { upload, bucket, expected, replaces } of undecided()) {
      if (replaces && !mayReplace) upload.show("skipped", "Skipped, since an object has this name");
      else upload.enqueue(bucket, expected);
    }
  }
  const taken = undecided().filter(({ replaces }) => replaces);
  if (taken.length === 0) return start(false);
  const [others, unnamed] = [undecided().length - taken.length, taken.length - MAX_NAMES_SHOWN];
  const names = taken.slice(0, MAX_NAMES_SHOWN).map(({ upload }) => h("li", {}, upload.file.name));
  confirmAction(
    {
      title: `Replace ${counted(taken.length, "object")}?`,
      action: "Replace",
      danger: true,
      submit: () => start(true),
      alternative: others > 0 ? { action: "Skip existing", choose: () => start(false) } : undefined,
      closed: () => undecided().forEach(({ upload }) => upload.cancel()),
    },
    h("p", {}, "Versioning is not enabled, so what is stored under these names can be lost for good."),
    h("ul", {}, ...names, unnamed > 0 && h("li", {}, `and ${count(unnamed)} more`)),
    others > 0 && h("p", {}, `“Skip existing” uploads only the other ${counted(others, "file")}.`),
  );
}

/**
 * @param {Upload[]} uploads All into one folder.
 * @returns {Promise<Plan[]>}
 */
async function plan(uploads) {
  const bucket = await findBucket(uploads[0].bucket);
  if (bucket.versioning === "enabled") {
    return uploads.map((upload) => ({
      upload,
      bucket,
      expected: { versioning: "enabled" },
      replaces: false,
    }));
  }
  const etags = await findEtags(bucket, uploads).catch(nullIfDenied);
  const nullVersions =
    bucket.versioning === "suspended" ? await findNullVersions(bucket, uploads).catch(nullIfDenied) : null;
  return uploads.map((upload) => {
    const exists = etags ? etags.has(upload.key) : upload.hasConflict;
    return {
      upload,
      bucket,
      expected: exists ? { etag: etags?.get(upload.key) } : { isNew: true },
      replaces: exists || Boolean(nullVersions?.has(upload.key)),
    };
  });
}

/**
 * A bucket's policy may deny listing and still allow uploads.
 * @param {unknown} error
 */
function nullIfDenied(error) {
  if (hasStatus(error, 403)) return null;
  throw error;
}

/**
 * The ETags of the objects that have the uploads' keys.
 * @param {Bucket} bucket
 * @param {Upload[]} uploads All into one folder.
 */
async function findEtags(bucket, uploads) {
  const { entries, next } = await list(bucket, uploads[0].folder);
  // In a large folder it is quicker to list each key as a prefix. A key sorts before all longer keys that
  // begin with it.
  for (const { key } of next === null ? [] : uploads) {
    entries.push(...(await list(bucket, key)).entries.slice(0, 1));
  }
  return new Map(entries.map(({ key, etag }) => [key, etag]));
}

/**
 * The keys that have a version with the id "null". While versioning is suspended, an upload replaces that
 * version, even if a delete marker hides it.
 * @param {Bucket} bucket
 * @param {Upload[]} uploads All into one folder.
 */
async function findNullVersions(bucket, uploads) {
  const { entries, next } = await list(bucket, uploads[0].folder, { versions: true });
  for (const { key } of next === null ? [] : uploads) {
    let after = null;
    do {
      const page = await listVersions(bucket, key, after);
      entries.push(...page.rows);
      after = page.next;
    } while (after !== null);
  }
  const found = entries.filter(({ kind, version }) => kind === "object" && version === "null");
  return new Set(found.map(({ key }) => key));
}
