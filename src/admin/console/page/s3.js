// S3 requests, which the node carries out as the bucket's tenant.
//
// Each request states its operation. The node refuses it if its bucket or key would route it to another
// operation.

import { ResponseError, authorization, toResponseError, send } from "./api.js";

/** @import {Bucket} from "./api.js" */

/**
 * @typedef {object} Expectation The state that the operator agreed to change. If it no longer holds, the
 *   answer is 412 or 404.
 * @property {Bucket["versioning"]} [versioning]
 * @property {?string} [etag] Of the object that may be replaced or deleted.
 * @property {boolean} [isNew] Whether there must be no object yet.
 */

/** @typedef {{key?: string, version?: ?string, expected?: Expectation}} ObjectRequest */

const METHODS = {
  CreateBucket: "PUT",
  DeleteBucket: "DELETE",
  PutBucketVersioning: "PUT",
  HeadObject: "HEAD",
  DeleteObject: "DELETE",
};

/**
 * @param {keyof typeof METHODS} operation
 * @param {Pick<Bucket, "name" | "tenant">} bucket
 * @param {ObjectRequest & {body?: string}} [request]
 */
export function s3(operation, bucket, { body, ...subject } = {}) {
  const headers = s3Headers(operation, bucket, subject);
  return send("/api/s3", { method: METHODS[operation], headers, body });
}

/**
 * Makes a change on condition of the ETag, or without that condition if it is denied. Comparing an ETag needs
 * the right to read the object, which a bucket policy may deny while it allows the change.
 * @template T
 * @param {Expectation} expected
 * @param {(expected: Expectation) => Promise<T>} change
 */
export async function comparingIfAllowed(expected, change) {
  try {
    return await change(expected);
  } catch (error) {
    if (!expected.etag || !(error instanceof ResponseError) || error.code !== "AccessDenied") throw error;
    return change({ ...expected, etag: null });
  }
}

/**
 * A PutObject, by XMLHttpRequest since `fetch` reports no progress.
 * @param {Bucket} bucket
 * @param {ObjectRequest} subject
 * @param {File} file
 * @param {{transfer: string, signal: AbortSignal, onProgress: (sentBytes: number) => void}} options
 * @returns {Promise<void>}
 */
export function putObject(bucket, subject, file, { transfer, signal, onProgress }) {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const request = new XMLHttpRequest();
    const headers = {
      ...s3Headers("PutObject", bucket, subject),
      "Console-Transfer": transfer,
      "Content-Type": file.type || "application/octet-stream",
    };
    request.open("PUT", "/api/s3");
    for (const [name, value] of Object.entries(headers)) request.setRequestHeader(name, value);
    request.upload.onprogress = (event) => onProgress(event.loaded);
    request.onload = () =>
      request.status === 200
        ? resolve()
        : reject(toResponseError(request.status, request.responseText, headers));
    request.onerror = () => reject(new Error("The connection broke."));
    request.onabort = () => reject(signal.reason);
    signal.addEventListener("abort", () => request.abort());
    request.send(file);
  });
}

/**
 * @param {keyof typeof METHODS | "PutObject"} operation
 * @param {Pick<Bucket, "name" | "tenant">} bucket
 * @param {ObjectRequest} subject
 * @returns {Record<string, string>}
 */
function s3Headers(operation, bucket, { key, version, expected = {} }) {
  const path = [bucket.name, ...(key?.split("/") ?? [])].map(encodeURIComponent).join("/");
  let query = version ? `?versionId=${encodeURIComponent(version)}` : "";
  if (operation === "PutBucketVersioning") query = "?versioning";
  return {
    ...authorization(),
    "Console-Operation": operation,
    "Console-Tenant": bucket.tenant,
    "Console-Target": `/${path}${query}`,
    ...(expected.versioning && { "Console-Versioning": expected.versioning }),
    ...(expected.etag && { "If-Match": expected.etag }),
    ...(expected.isNew && { "If-None-Match": "*" }),
  };
}
