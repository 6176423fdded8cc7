// One folder of a bucket: the keys that share a prefix up to a slash.

import { objectActions } from "./object_actions.js";
import { findBucket, list } from "../api.js";
import { confirmAction, checkField, notifyError, field, textBox } from "../ui/dialog.js";
import { h } from "../ui/dom.js";
import { size, time } from "../ui/format.js";
import { updateRoute, go, href } from "../ui/routes.js";
import { upload, uploads } from "../uploads/queue.js";
import { pathHeading, versionLabel } from "./versions.js";
import { Listing, button, iconLink, pageHeader, searchBox, debounced } from "../ui/widgets.js";

/** @import {Bucket, Entry} from "../api.js" */
/** @import {Column} from "../ui/widgets.js" */

/** @type {import("../ui/routes.js").View} */
export async function objects({ bucket: name = "", folder: path = "", versions: checked }, signal) {
  const bucket = await findBucket(name);
  // Without its slash, a folder from the URL would become the start of each upload's name.
  const folder = path.replace(/[^/]$/, "$&/");
  const search = searchBox("Find by prefix", () => listing.rewind());
  const versions = h("input", { type: "checkbox", checked: Boolean(checked) });
  versions.addEventListener("change", () => {
    updateRoute({ versions: versions.checked ? "yes" : "" });
    listing.rewind();
  });
  const versionsField = checkField("Show versions", versions);
  const offerVersions = (/** @type {Bucket["versioning"]} */ versioning) =>
    (versionsField.hidden = versioning === "never" && !versions.checked);
  offerVersions(bucket.versioning);

  /** @type {Column<Entry>[]} */
  const columns = [
    { title: "Name", style: "name", cell: (entry) => entryName(bucket, folder, entry) },
    { title: "Size", style: "number", cell: (entry) => entry.kind === "object" && size(entry.size_bytes) },
    {
      title: "Modified",
      style: "optional",
      cell: (entry) => entry.kind !== "prefix" && time(entry.modified),
    },
    {
      title: "Actions",
      style: "actions",
      cell: (entry) => entry.kind !== "prefix" && objectActions(bucket, entry, listing.reload),
    },
  ];
  function empty() {
    const text = search.value ? "No name begins with that." : "Nothing here yet. Drop files to upload them.";
    return versionsField.hidden || versions.checked ? text : `${text} “Show versions” finds deleted objects.`;
  }
  /** @type {Listing<Entry>} */
  const listing = new Listing("Objects", columns, empty, async (after) => {
    const withVersions = versions.checked;
    const prefix = folder + search.value;
    const { entries, next, versioning } = await list(bucket, prefix, { versions: withVersions, after });
    offerVersions(versioning);
    // A row with a version stands for that version, and deleting it is for good.
    return { rows: withVersions ? entries : entries.map((entry) => ({ ...entry, version: null })), next };
  });
  uploads.addEventListener("stored", debounced(listing.reload), { signal });
  listing.reloadOnReturn(signal);

  const take = (/** @type {File[]} */ files) => upload(name, folder, files);
  const picker = h("input", { type: "file", multiple: true, hidden: true });
  picker.addEventListener("change", () => {
    take([...(picker.files ?? [])]);
    picker.value = "";
  });
  const toolbar = h("div", { class: "toolbar" }, search, versionsField);
  return [
    pageHeader(
      pathHeading(bucket, folder),
      button("New folder", () => openNewFolder(bucket, folder)),
      button("Upload", () => picker.click(), "primary"),
      picker,
    ),
    dropZone(h("div", { class: "card" }, toolbar, listing.element), take),
  ];
}

/**
 * @param {Bucket} bucket
 * @param {string} folder
 * @param {Entry} entry
 */
function entryName({ name: bucket }, folder, entry) {
  const { key } = entry;
  // Some clients mark a folder with an object of the folder's own name.
  const name = key.slice(folder.length) || "(this folder's marker)";
  if (entry.kind === "prefix") return iconLink("folder", name, href("objects", { bucket, folder: key }));
  const link = iconLink("file", name, href("object", { bucket, key, version: entry.version ?? "" }));
  return entry.version ? h("div", {}, link, h("small", {}, versionLabel(entry))) : link;
}

/**
 * @param {Bucket} bucket
 * @param {string} parent
 */
function openNewFolder(bucket, parent) {
  const name = textBox({ required: true });
  const submit = () =>
    go("objects", { bucket: bucket.name, folder: parent + name.value.replace(/\/*$/, "/") });
  confirmAction(
    { title: "New folder", action: "Open", submit },
    field("Name", name, "A folder exists for as long as there is an object in it."),
  );
}

/**
 * @param {HTMLElement} zone
 * @param {(files: File[]) => unknown} take
 */
function dropZone(zone, take) {
  zone.addEventListener("dragover", (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    zone.classList.add("dropping");
  });
  zone.addEventListener("dragleave", () => zone.classList.remove("dropping"));
  zone.addEventListener("drop", (event) => {
    event.preventDefault();
    zone.classList.remove("dropping");
    const { items = [], files = [] } = event.dataTransfer ?? {};
    if ([...items].some((item) => item.webkitGetAsEntry()?.isDirectory))
      notifyError("Drop files, not folders.");
    else take([...files]);
  });
  return zone;
}
