// The node's API, and the session that it requires.
//
// The session is not kept in a cookie. Browsers send cookies to every port of a host, including the S3 port,
// and also with requests that other sites make.

/**
 * @typedef {object} Status
 * @property {"safe" | "unprotected" | "at_risk" | "lost"} verdict
 * @property {string} summary
 * @property {string[]} problems
 * @property {string[]} commands The commands that are quoted in `problems`.
 * @property {?{state: "running" | "waiting" | "ended", summary: string, ended: ?string}} healing
 * @property {string} version
 * @property {number} uptime_seconds
 * @property {{s3: string, tls: ?string, admin: string}} endpoints
 * @property {number} buckets
 * @property {number} objects
 * @property {number} objects_bytes
 * @property {number} used_bytes
 * @property {number} free_bytes
 * @property {Drive[]} drives
 * @property {Job[]} jobs
 * @property {Remote[]} remotes
 */

/**
 * @typedef {object} Drive
 * @property {number} drive
 * @property {"working" | "draining" | "missing" | "failed" | "hung" | "slow"} state
 * @property {"yes" | "copying" | "no"} index
 * @property {?string} path
 * @property {number} objects_bytes
 * @property {?number} used_bytes
 * @property {?number} free_bytes
 * @property {?number} errors
 * @property {?number} bad_blocks
 */

/**
 * @typedef {object} Job
 * @property {string} job
 * @property {string} state
 * @property {?number} percent_done
 * @property {?number} seconds_left
 * @property {number} examined
 * @property {number} failed
 * @property {number} lost
 * @property {number} [moved]
 * @property {number} [deleted]
 * @property {number} [waiting_for_drives]
 * @property {number} [verified_bytes]
 * @property {number} [repaired_blocks]
 * @property {?string} last_fault
 */

/**
 * @typedef {object} Remote
 * @property {string} name
 * @property {string} kind
 * @property {string} url
 * @property {number} pending
 * @property {number} pending_bytes
 * @property {number} failed
 * @property {number} pooled_objects
 * @property {number} pooled_bytes
 * @property {number} pool_backlog
 * @property {?string} last_fault
 */

/**
 * @typedef {object} Bucket
 * @property {string} name
 * @property {string} tenant
 * @property {string} created
 * @property {"never" | "enabled" | "suspended"} versioning
 * @property {number} objects
 * @property {number} used_bytes
 */

/**
 * @typedef {object} Entry A line of a bucket's listing.
 * @property {string} key
 * @property {"prefix" | "object" | "marker"} kind
 * @property {?number} size_bytes
 * @property {?string} etag
 * @property {?string} modified
 * @property {?string} version
 * @property {?boolean} is_latest
 */

/** @typedef {{bucket: Bucket, key: string, version: ?string}} Target A null version means the current one. */

/** @typedef {{state: "unknown" | "running" | "done" | "failed", cause?: string}} Transfer */

const SESSION = "session";
const LOGOUT_REASON = "ending";
const UNREACHABLE = "The node can't be reached.";

/** Sends "end" when the node no longer knows the session. */
export const session = new EventTarget();

export const isLoggedIn = () => sessionStorage.getItem(SESSION) !== null;

/** Why the node ended this tab's last session, if it did. */
export const whyLoggedOut = () => sessionStorage.getItem(LOGOUT_REASON);

export const authorization = () => ({ Authorization: `Bearer ${sessionStorage.getItem(SESSION)}` });

/** @param {string} token */
export async function logIn(token) {
  const response = await send("/api/login", json({ token }));
  sessionStorage.setItem(SESSION, (await response.json()).session);
  sessionStorage.removeItem(LOGOUT_REASON);
}

/** Forgets the session even if the node can't be told. */
export async function logOut() {
  const headers = authorization();
  sessionStorage.removeItem(SESSION);
  await send("/api/logout", { method: "POST", headers, keepalive: true });
}

/**
 * @param {string} name
 * @param {object} [fields]
 * @param {AbortSignal} [signal]
 * @returns {Promise<any>}
 */
export async function command(name, fields, signal) {
  const response = await send("/api/command", {
    ...json({ command: name, ...fields }, authorization()),
    signal,
  });
  return response.json();
}

/**
 * @param {string} name
 * @returns {Promise<Bucket>}
 */
export async function findBucket(name) {
  /** @type {Bucket[]} */
  const buckets = await command("buckets");
  const bucket = buckets.find((bucket) => bucket.name === name);
  if (!bucket) throw new Error(`There is no bucket “${name}”.`);
  return bucket;
}

/**
 * One page of a folder.
 * @param {Bucket} bucket
 * @param {string} prefix
 * @param {{versions?: boolean, after?: unknown}} [options]
 * @returns {Promise<{entries: Entry[], next: unknown, versioning: Bucket["versioning"]}>}
 */
export function list(bucket, prefix, { versions = false, after = null } = {}) {
  return command("list", { bucket: bucket.name, prefix, versions, after });
}

/**
 * One page of a key's versions, newest first.
 * @param {Bucket} bucket
 * @param {string} key
 * @param {unknown} [after]
 */
export async function listVersions(bucket, key, after = null) {
  const { entries, next } = await list(bucket, key, { versions: true, after });
  // The key sorts before all others that begin with it.
  const rows = entries.filter((entry) => entry.key === key && entry.kind !== "prefix");
  return { rows, next: rows.length === entries.length ? next : null };
}

/**
 * @param {object} value
 * @param {Record<string, string>} [headers]
 */
function json(value, headers) {
  const body = JSON.stringify(value);
  return { method: "POST", headers: { ...headers, "Content-Type": "application/json" }, body };
}

/**
 * @param {string} path
 * @param {RequestInit & {headers: Record<string, string>}} request
 */
export async function send(path, request) {
  const response = await fetch(path, { ...request, cache: "no-store" }).catch((cause) => {
    throw new Error(UNREACHABLE, { cause });
  });
  if (!response.ok) throw toResponseError(response.status, await response.text(), request.headers);
  return response;
}

/**
 * @param {number} status
 * @param {string} body
 * @param {Record<string, string>} sent The request's headers.
 */
export function toResponseError(status, body, sent) {
  const error = new ResponseError(status, body);
  // A late answer to an earlier session must not end this one.
  if (status === 401 && isLoggedIn() && sent.Authorization === authorization().Authorization) {
    sessionStorage.removeItem(SESSION);
    // The answer to a HEAD has no body to give the reason.
    sessionStorage.setItem(
      LOGOUT_REASON,
      `Your session has ended. ${body ? error.message : "Log in again."}`,
    );
    session.dispatchEvent(new Event("end"));
  }
  return error;
}

/** An error status from the node. */
export class ResponseError extends Error {
  /**
   * @param {number} status
   * @param {string} body The console's JSON, or S3's XML.
   */
  constructor(status, body) {
    const message = body.startsWith('{"error"') ? JSON.parse(body).error : element("Message", body);
    super(message ?? `The node answered with status ${status}.`);
    this.status = status;
    this.code = element("Code", body);
  }
}

/**
 * @param {unknown} error
 * @param {...number} statuses
 */
export const hasStatus = (error, ...statuses) =>
  error instanceof ResponseError && statuses.includes(error.status);

/** @type {Record<string, string>} */
const ENTITIES = { "&amp;": "&", "&lt;": "<", "&gt;": ">", "&quot;": '"', "&apos;": "'" };

/**
 * The page's Content-Security-Policy rules out the browser's own XML parser.
 * @param {string} name
 * @param {string} xml
 */
function element(name, xml) {
  const text = new RegExp(`<${name}>([^<]*)`).exec(xml)?.[1];
  return text?.replace(/&\w+;/g, (entity) => ENTITIES[entity] ?? entity);
}
