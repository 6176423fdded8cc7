// Share links: presigned URLs on the S3 port.

import { command } from "../api.js";
import { confirmAction, selectBox, copyField, field, showDialog, textBox } from "../ui/dialog.js";
import { h } from "../ui/dom.js";
import { time } from "../ui/format.js";
import { status } from "../polling.js";

const HOUR = 3600;
const DAY = 24 * HOUR;
const WILDCARDS = ["0.0.0.0", "[::]"];

/** @param {import("../api.js").Target} target */
export function share({ bucket, key, version }) {
  const seconds = selectBox(
    [
      [HOUR / 4, "15 minutes"],
      [HOUR, "1 hour"],
      [DAY, "1 day"],
      [7 * DAY, "7 days"],
    ],
    DAY,
  );
  const endpoint = textBox({ type: "url", required: true, value: likelyEndpoint() });
  async function submit() {
    const terms = { seconds: Number(seconds.value), endpoint: endpoint.value };
    const link = await command("share", { bucket: bucket.name, key, version, ...terms });
    showDialog(
      "Share this link",
      copyField("Link", link.url),
      h(
        "p",
        {},
        `It works until ${time(link.expires)}. To end it sooner, revoke the key `,
        h("code", {}, link.access_key),
        ".",
      ),
      link.has_policy &&
        h("p", {}, "The bucket's policy allows it for you now, but may refuse it elsewhere or later."),
    );
  }
  confirmAction(
    { title: `Share ${key}`, action: "Create link", submit },
    h("p", {}, `Anyone who has the link can download ${version ? "this version" : "the object"}.`),
    field("Valid for", seconds),
    field(
      "S3 endpoint",
      endpoint,
      "The node's address as the recipient reaches it. It is part of the signature.",
    ),
  );
}

/**
 * Guesses the S3 URL. The node knows only the address that it listens on, but the host name that reached the
 * console probably reaches the S3 port too.
 */
function likelyEndpoint() {
  if (!status.value) return "";
  const { s3, tls, admin } = status.value.endpoints;
  const url = new URL(tls ?? s3);
  if ([...WILDCARDS, new URL(admin).hostname].includes(url.hostname)) url.hostname = location.hostname;
  return url.origin;
}
