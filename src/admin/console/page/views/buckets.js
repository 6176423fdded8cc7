// The buckets of all tenants.

import { command } from "../api.js";
import { confirmAction, selectBox, notifyError, field, notify, textBox } from "../ui/dialog.js";
import { h } from "../ui/dom.js";
import { count, size, time } from "../ui/format.js";
import { go, href } from "../ui/routes.js";
import { s3 } from "../s3.js";
import {
  Listing,
  badge,
  button,
  buttons,
  iconButton,
  iconLink,
  pageHeader,
  pageOf,
  searchBox,
} from "../ui/widgets.js";

/** @import {Bucket} from "../api.js" */
/** @import {Column} from "../ui/widgets.js" */

/** @type {import("../ui/routes.js").View} */
export function buckets(_, signal) {
  /** @type {Column<Bucket>[]} */
  const columns = [
    {
      title: "Name",
      style: "name",
      cell: ({ name }) => iconLink("bucket", name, href("objects", { bucket: name })),
    },
    { title: "Tenant", style: "optional", cell: (bucket) => bucket.tenant },
    { title: "Versioning", style: "optional", cell: versioningBadge },
    { title: "Objects", style: "number optional", cell: (bucket) => count(bucket.objects) },
    { title: "Stored", style: "number", cell: (bucket) => size(bucket.used_bytes) },
    { title: "Created", style: "optional", cell: (bucket) => time(bucket.created) },
    {
      title: "Actions",
      style: "actions",
      cell: (bucket) =>
        buttons(
          iconButton("edit", `Change the versioning of ${bucket.name}`, () =>
            switchVersioning(bucket, listing.reload),
          ),
          iconButton("trash", `Delete ${bucket.name}`, () => deleteBucket(bucket, listing.reload)),
        ),
    },
  ];
  const search = searchBox("Find by name or tenant", () => listing.rewind());
  const empty = () => (search.value ? "No bucket matches." : "No buckets yet.");
  const listing = new Listing("Buckets", columns, empty, async (start) => {
    /** @type {Bucket[]} */
    const all = await command("buckets");
    const wanted = search.value.trim().toLowerCase();
    return pageOf(
      all.filter(({ name, tenant }) => `${name} ${tenant}`.toLowerCase().includes(wanted)),
      start,
    );
  });
  listing.reloadOnReturn(signal);
  return [
    pageHeader(
      { title: "Buckets" },
      button("New bucket", () => createBucket().catch(notifyError), "primary"),
    ),
    h("div", { class: "card" }, h("div", { class: "toolbar" }, search), listing.element),
  ];
}

/** @param {Bucket} bucket */
function versioningBadge({ versioning }) {
  if (versioning === "never") return badge("plain", "Off");
  return versioning === "enabled" ? badge("good", "Enabled") : badge("warning", "Suspended");
}

async function createBucket() {
  /** @type {{name: string}[]} */
  const tenants = await command("tenants");
  const name = textBox({ required: true, minlength: 3, maxlength: 63 });
  const tenant = selectBox(
    tenants.map(({ name }) => [name, name]),
    "default",
  );
  tenant.required = true;
  async function submit() {
    const bucket = { name: name.value.trim(), tenant: tenant.value };
    if (!bucket.name) throw new Error("A bucket needs a name.");
    /** @type {Bucket[]} */
    const all = await command("buckets");
    // Creating a bucket that the tenant already has succeeds in S3, so the operator would take it for a new,
    // empty one.
    if (all.some(({ name }) => name === bucket.name))
      throw new Error("A bucket of that name exists already.");
    await s3("CreateBucket", bucket);
    go("objects", { bucket: bucket.name });
  }
  confirmAction(
    { title: "New bucket", action: "Create", submit },
    field("Name", name, "3 to 63 lower-case letters, digits, hyphens and dots."),
    field("Tenant", tenant),
  );
}

/**
 * @param {Bucket} bucket
 * @param {() => unknown} changed
 */
function switchVersioning(bucket, changed) {
  const [action, status, effect] =
    bucket.versioning === "enabled"
      ? [
          "Suspend",
          "Suspended",
          "Existing versions stay, but what is written from now on can be overwritten for good.",
        ]
      : [
          "Enable",
          "Enabled",
          "Overwritten and deleted objects will be kept as versions. It can later be suspended, but not turned off.",
        ];
  async function submit() {
    const body = `<VersioningConfiguration><Status>${status}</Status></VersioningConfiguration>`;
    await s3("PutBucketVersioning", bucket, { body });
    changed();
  }
  confirmAction({ title: `${action} versioning in ${bucket.name}?`, action, submit }, h("p", {}, effect));
}

/**
 * @param {Bucket} bucket
 * @param {() => unknown} changed
 */
function deleteBucket(bucket, changed) {
  async function submit() {
    await s3("DeleteBucket", bucket);
    notify(`Deleted the bucket ${bucket.name}.`);
    changed();
  }
  confirmAction(
    { title: `Delete ${bucket.name}?`, action: "Delete", danger: true, submit },
    h("p", {}, "Its policy and settings go with it, and any tenant can take its name. It must be empty."),
  );
}
