// One object: its metadata and its versions. Its content never enters the page.

import { download, objectActions, remove, restore } from "./object_actions.js";
import { findBucket, hasStatus, listVersions } from "../api.js";
import { fill, h } from "../ui/dom.js";
import { count, sentence, size, time } from "../ui/format.js";
import { go, href } from "../ui/routes.js";
import { s3 } from "../s3.js";
import { share } from "./share.js";
import { Listing, badge, button, buttons, card, pageHeader, placeholder } from "../ui/widgets.js";

/** @import {Bucket, Entry, Target} from "../api.js" */
/** @import {Column, Page} from "../ui/widgets.js" */

/**
 * @typedef {object} Lookup What was found under a key or a version's id.
 * @property {"object" | "marker" | "nothing" | "unknown"} kind
 * @property {?string} [etag]
 * @property {boolean} [isDeleted] Whether it is the marker that hides the object.
 * @property {(string | null)[][]} [facts] The properties of an object that can be read.
 * @property {string} [note] Shown instead of the properties.
 */

/** The headers of a HeadObject that are about the object, and not about the answer. */
const OBJECT_HEADERS = /^(x-amz-(?!request-id|id-2)|content-(disposition|encoding|language)$|expires$)/;

/** @type {import("../ui/routes.js").View} */
export async function object({ bucket: name = "", key = "", version = "" }, signal) {
  const bucket = await findBucket(name);
  const target = { bucket, key, version: version || null };
  const heading = pathHeading(bucket, key);
  const [details, actions] = [h("div", { hidden: true }), buttons()];
  const leave = () => go("objects", { bucket: name, folder: key.replace(/[^/]*\/?$/, "") });
  const showCurrent = () => (version ? go("object", { bucket: name, key }) : versions.reload());
  let [loads, shown] = [0, ""];

  /** @param {Lookup} lookup */
  function describe(lookup) {
    // Drawing the same again would only take away the focus and the selection.
    if (JSON.stringify(lookup) === shown) return;
    shown = JSON.stringify(lookup);
    const { kind, etag, isDeleted, facts, note = "" } = lookup;
    const deleted = (/** @type {boolean} */ isDone) => (isDone ? leave() : versions.reload());
    fill(
      actions,
      kind === "object" && button("Delete", () => remove(target, { kind, etag }, deleted), "danger"),
      facts && button("Share", () => share(target)),
      facts && button("Download", () => download(target, () => versions.reload()), "primary"),
      isDeleted && button("Restore", () => restore(target, showCurrent), "primary"),
    );
    const pairs = facts?.flatMap(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]);
    fill(details, card("Details", pairs ? h("dl", { class: "facts" }, ...pairs) : placeholder(note)));
    details.hidden = false;
  }

  /** @type {Column<Entry>[]} */
  const columns = [
    {
      title: "Version",
      style: "name",
      cell: (entry) =>
        h(
          "a",
          { href: href("object", { bucket: name, key, version: entry.version ?? "" }) },
          versionLabel(entry),
        ),
    },
    { title: "Size", style: "number", cell: (entry) => entry.kind === "object" && size(entry.size_bytes) },
    { title: "Modified", style: "optional", cell: (entry) => time(entry.modified) },
    {
      title: "Actions",
      style: "actions",
      cell: (entry) =>
        objectActions(bucket, entry, (isDone) =>
          isDone && entry.version === version ? showCurrent() : versions.reload(),
        ),
    },
  ];
  const versions = new Listing(
    "Versions",
    columns,
    () => "No versions.",
    async (after) => {
      const load = ++loads;
      const firstPage = listVersions(bucket, key);
      // A policy may deny the listing and still allow the object to be read.
      const lookup = await lookUp(target, await firstPage.catch(() => null));
      if (load === loads) describe(lookup);
      return after === null ? firstPage : listVersions(bucket, key, after);
    },
  );
  versions.reloadOnReturn(signal);

  return [
    pageHeader({ ...heading, detail: version && `Version ${version}` }, actions),
    details,
    card("Versions", versions.element),
  ];
}

/**
 * The title and breadcrumbs for a key or a folder.
 * @param {Bucket} bucket
 * @param {string} path
 */
export function pathHeading({ name: bucket }, path) {
  const parts = path.match(/[^/]*\/|[^/]+/g) ?? [];
  const steps = ["", ...parts].map((part, depth) => ({
    text: depth ? part.replace(/(.)\/$/s, "$1") : bucket,
    href: href("objects", { bucket, folder: parts.slice(0, depth).join("") }),
  }));
  const breadcrumbs = [{ text: "Buckets", href: href("buckets") }, ...steps.slice(0, -1)];
  return { title: steps[steps.length - 1].text, breadcrumbs };
}

/** @param {Entry} entry */
export function versionLabel({ version, kind, is_latest }) {
  return h(
    "span",
    { class: "version" },
    version === "null" ? "Unversioned" : h("code", {}, version),
    is_latest && badge("busy", "Current"),
    kind === "marker" && badge("warning", "Delete marker"),
  );
}

/**
 * @param {Target} target
 * @param {?Page<Entry>} page The first of the key's versions, if they can be listed.
 * @returns {Promise<Lookup>}
 */
async function lookUp(target, page) {
  const { bucket, key, version } = target;
  const entry = page?.rows.find((entry) => (version ? entry.version === version : entry.is_latest));
  /** @type {Lookup} */
  const nothing = { kind: "nothing", note: `There is no such ${version ? "version" : "object"}.` };
  /** @type {Lookup} */
  const marker = { kind: "marker", note: "This is a delete marker." };
  if (entry?.kind === "marker") {
    const note = "The object has been deleted: a delete marker hides its versions.";
    return entry.is_latest ? { ...marker, isDeleted: true, note } : marker;
  }
  if (!entry && page?.next === null) return nothing;
  try {
    const { headers } = await s3("HeadObject", bucket, { key, version });
    const bytes = Number(headers.get("content-length"));
    const facts = [
      ["Key", key],
      ["Size", bytes < 1024 ? size(bytes) : `${size(bytes)} (${count(bytes)} bytes)`],
      ["Modified", time(headers.get("last-modified"))],
      ["Type", headers.get("content-type")],
      ["ETag", headers.get("etag")],
      ...[...headers]
        .filter(([name]) => OBJECT_HEADERS.test(name))
        .map(([name, value]) => [name, asText(value)]),
    ];
    return { kind: "object", etag: headers.get("etag"), facts };
  } catch (error) {
    if (hasStatus(error, 404)) return nothing;
    if (hasStatus(error, 405)) return marker;
    // The answer to a HEAD has only its status.
    let cause = hasStatus(error, 403) ? "The bucket's policy denies it." : sentence(error);
    if (entry && hasStatus(error, 400)) cause = "It is encrypted with a customer's key.";
    return { kind: entry ? "object" : "unknown", etag: entry?.etag, note: `It can't be read. ${cause}` };
  }
}

/**
 * A browser reads a header's bytes as Latin-1, but most clients mean UTF-8.
 * @param {string} header
 */
function asText(header) {
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(
      Uint8Array.from(header, (byte) => byte.charCodeAt(0)),
    );
  } catch {
    return header;
  }
}
