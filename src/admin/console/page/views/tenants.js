// Tenants, and the access keys of each.

import { command } from "../api.js";
import {
  confirmAction,
  checkField,
  selectBox,
  copyField,
  field,
  notify,
  showSecretDialog,
  textBox,
} from "../ui/dialog.js";
import { h } from "../ui/dom.js";
import { count, counted, exactSize, parseSize, size, time } from "../ui/format.js";
import { href } from "../ui/routes.js";
import {
  Listing,
  badge,
  button,
  buttons,
  iconButton,
  iconLink,
  meter,
  pageHeader,
  pageOf,
} from "../ui/widgets.js";

/** @import {Column} from "../ui/widgets.js" */

/**
 * @typedef {object} Tenant
 * @property {string} name
 * @property {string} id
 * @property {boolean} allow_select
 * @property {number} buckets
 * @property {number} objects
 * @property {number} used_bytes
 * @property {?number} quota_bytes
 */

/**
 * @typedef {object} Key
 * @property {string} access_key
 * @property {?string} user
 * @property {string} created
 * @property {?string} expires
 * @property {boolean} expired
 */

const KEY_DAYS = [1, 7, 30, 90, 365];

/** @type {import("../ui/routes.js").View} */
export function tenants(_, signal) {
  /** @type {Column<Tenant>[]} */
  const columns = [
    {
      title: "Name",
      style: "name",
      cell: ({ name }) => iconLink("person", name, href("keys", { tenant: name })),
    },
    { title: "Id", style: "optional", cell: ({ id }) => h("code", {}, id) },
    { title: "Buckets", style: "number optional", cell: (tenant) => count(tenant.buckets) },
    { title: "Objects", style: "number optional", cell: (tenant) => count(tenant.objects) },
    { title: "Stored", style: "number", cell: usage },
    { title: "S3 Select", style: "optional", cell: (tenant) => (tenant.allow_select ? "Allowed" : "No") },
    {
      title: "Actions",
      style: "actions",
      cell: (tenant) =>
        buttons(
          iconButton("edit", `Change ${tenant.name}`, () => changeTenant(tenant, listing.reload)),
          iconButton("trash", `Remove ${tenant.name}`, () => removeTenant(tenant, listing.reload)),
        ),
    },
  ];
  const fetchPage = async (/** @type {?number} */ start) => pageOf(await command("tenants"), start);
  const listing = new Listing("Tenants", columns, () => "No tenants yet.", fetchPage);
  listing.reloadOnReturn(signal);
  return [
    pageHeader(
      { title: "Tenants", detail: "A tenant owns buckets. Open one to manage its access keys." },
      button("New tenant", () => createTenant(listing.reload), "primary"),
    ),
    h("div", { class: "card" }, listing.element),
  ];
}

/** @param {Tenant} tenant */
function usage({ used_bytes: used, quota_bytes: quota }) {
  if (quota === null) return size(used);
  return h("div", {}, `${size(used)} of ${size(quota)}`, meter("Quota used", used, quota));
}

/** @param {Pick<Tenant, "quota_bytes" | "allow_select">} tenant */
function settingsForm({ quota_bytes: bytes, allow_select: checked }) {
  const quota = textBox({ value: bytes === null ? "" : exactSize(bytes), placeholder: "No limit" });
  const select = h("input", { type: "checkbox", checked });
  return {
    fields: [
      field("Quota", quota, "Such as 500 GiB. All versions count."),
      checkField("Allow S3 Select", select),
    ],
    read: () => ({
      quota_bytes: quota.value.trim() ? parseSize(quota.value.trim()) : null,
      allow_select: select.checked,
    }),
  };
}

/** @param {() => unknown} changed */
function createTenant(changed) {
  const name = textBox({ required: true, maxlength: 64 });
  const settings = settingsForm({ quota_bytes: null, allow_select: false });
  async function submit() {
    showSecret(await command("create_tenant", { name: name.value.trim(), ...settings.read() }));
    changed();
  }
  confirmAction({ title: "New tenant", action: "Create", submit }, field("Name", name), ...settings.fields);
}

/**
 * @param {Tenant} tenant
 * @param {() => unknown} changed
 */
function changeTenant(tenant, changed) {
  const settings = settingsForm(tenant);
  async function submit() {
    /** @type {Tenant[]} */
    const all = await command("tenants");
    // A setting that the operator has left alone may have been changed by a command meanwhile.
    const [chosen, now] = [settings.read(), all.find(({ name }) => name === tenant.name) ?? tenant];
    const pick = (/** @type {keyof typeof chosen} */ field) =>
      (chosen[field] === tenant[field] ? now : chosen)[field];
    await command("change_tenant", {
      name: tenant.name,
      quota_bytes: pick("quota_bytes"),
      allow_select: pick("allow_select"),
    });
    changed();
  }
  confirmAction({ title: `Change ${tenant.name}`, action: "Save", submit }, ...settings.fields);
}

/**
 * @param {Tenant} tenant
 * @param {() => unknown} changed
 */
function removeTenant({ name }, changed) {
  async function submit() {
    await command("remove_tenant", { name });
    notify(`Removed the tenant ${name}.`);
    changed();
  }
  confirmAction(
    { title: `Remove ${name}?`, action: "Remove", danger: true, submit },
    h(
      "p",
      {},
      "Its users, groups and keys go with it, for good. A tenant that has buckets can't be removed.",
    ),
  );
}

/** @type {import("../ui/routes.js").View} */
export function keys({ tenant = "" }, signal) {
  /** @type {Column<Key>[]} */
  const columns = [
    { title: "Access key", style: "name", cell: (key) => h("code", {}, key.access_key) },
    { title: "Acts as", style: "optional", cell: ({ user }) => (user ? `User ${user}` : "The tenant") },
    { title: "Created", style: "optional", cell: (key) => time(key.created) },
    {
      title: "Expires",
      cell: ({ expired, expires }) =>
        expired ? badge("warning", "Expired") : expires ? time(expires) : "Never",
    },
    {
      title: "Actions",
      style: "actions",
      cell: (key) => iconButton("trash", `Revoke ${key.access_key}`, () => revokeKey(key, listing.reload)),
    },
  ];
  const fetchPage = async (/** @type {?number} */ start) => pageOf(await command("keys", { tenant }), start);
  const listing = new Listing("Access keys", columns, () => "This tenant has no access keys.", fetchPage);
  listing.reloadOnReturn(signal);
  return [
    pageHeader(
      { title: tenant, breadcrumbs: [{ text: "Tenants", href: href("tenants") }] },
      button("New key", () => createKey(tenant, listing.reload), "primary"),
    ),
    h("div", { class: "card" }, listing.element),
  ];
}

/**
 * @param {string} tenant
 * @param {() => unknown} changed
 */
function createKey(tenant, changed) {
  /** @type {[number, string][]} */
  const periods = KEY_DAYS.map((days) => [days, `In ${counted(days, "day")}`]);
  const days = selectBox([["", "Never"], ...periods]);
  async function submit() {
    showSecret(
      await command("create_key", { tenant, expires_in_days: days.value ? Number(days.value) : null }),
    );
    changed();
  }
  confirmAction(
    { title: "New key", action: "Create", submit },
    h("p", {}, `It may do anything in the buckets of ${tenant} that their policies don't deny.`),
    field("Expires", days),
  );
}

/**
 * @param {Key} key
 * @param {() => unknown} changed
 */
function revokeKey({ access_key }, changed) {
  async function submit() {
    await command("revoke_key", { access_key });
    notify(`Revoked ${access_key}.`);
    changed();
  }
  confirmAction(
    { title: `Revoke ${access_key}?`, action: "Revoke", danger: true, submit },
    h(
      "p",
      {},
      "Clients that use this key, and links that were shared with it, stop working at once and for good.",
    ),
  );
}

/** @param {{access_key: string, secret_key: string}} key */
function showSecret(key) {
  showSecretDialog(
    "Save the secret key",
    h("p", {}, "It is shown only this once."),
    copyField("Access key", key.access_key),
    copyField("Secret key", key.secret_key),
  );
}
