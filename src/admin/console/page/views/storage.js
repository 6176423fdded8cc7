// Drives, background jobs and remotes, and how their health is put into words.

import { h } from "../ui/dom.js";
import { capitalized, count, counted, duration, size } from "../ui/format.js";
import * as polling from "../polling.js";
import { verdict } from "./health.js";
import { Table, badge, card, meter, pageHeader } from "../ui/widgets.js";

/** @import {Drive, Job, Remote} from "../api.js" */
/** @import {Child} from "../ui/dom.js" */
/** @import {Column, Tone} from "../ui/widgets.js" */

/** @type {Record<Drive["state"], Tone>} */
const DRIVE_TONES = { working: "good", draining: "busy", missing: "bad", failed: "bad", hung: "bad", slow: "bad" };
/** @type {Record<string, string>} */
const JOB_NAMES = { ilm: "Placement and healing", scrub: "Scrub" };
/** @type {Record<string, string>} */
const REMOTE_KINDS = { s3: "S3", azure: "Azure", grid: "Penstock" };

/** @param {Drive} drive */
export const driveBadge = ({ state }) => badge(DRIVE_TONES[state], capitalized(state));

/** @param {Drive} drive */
export function driveMeter({ drive, used_bytes: used, free_bytes: free }) {
  return used !== null && free !== null && meter(`Space used on drive ${drive}`, used, used + free);
}

/** @param {Job} job */
export const jobName = ({ job }) => JOB_NAMES[job] ?? job;

/** @param {Job} job */
export function jobBadge({ state, percent_done: percent }) {
  const tone = state === "stuck" ? "bad" : state === "idle" ? "plain" : "busy";
  return badge(tone, capitalized(percent === null ? state : `${state}, ${percent}%`));
}

/** @param {Remote} remote */
export function remoteBadge(remote) {
  if (remote.last_fault) return badge("bad", "Held up");
  if (remote.failed > 0) return badge("warning", `${count(remote.failed)} refused`);
  // Nothing probes a remote that has no work, so "idle" is all that is known of it.
  return remote.pending + remote.pool_backlog > 0 ? badge("busy", "Sending") : badge("plain", "Idle");
}

/** @param {Job} job */
function jobResults(job) {
  const results = [
    job.verified_bytes && `${size(job.verified_bytes)} verified`,
    job.repaired_blocks && `${counted(job.repaired_blocks, "block")} repaired`,
    job.moved && `${count(job.moved)} moved`,
    job.deleted && `${count(job.deleted)} deleted`,
    job.waiting_for_drives && `${count(job.waiting_for_drives)} waiting for drives`,
    job.failed && `${count(job.failed)} failed`,
    job.lost && `${count(job.lost)} lost`,
  ];
  return [`${count(job.examined)} examined`, ...results.filter(Boolean)].join(", ");
}

/**
 * @param {Child} main
 * @param {?string} detail
 * @param {string} [style]
 */
const withDetail = (main, detail, style) =>
  h("div", {}, main, detail && h("small", { class: style }, detail));

/** @type {Column<Drive>[]} */
const DRIVE_COLUMNS = [
  { title: "Drive", style: "name", cell: (drive) => withDetail(`Drive ${drive.drive}`, drive.path) },
  { title: "State", cell: driveBadge },
  { title: "Space", style: "optional", cell: driveMeter },
  { title: "Used", style: "number", cell: (drive) => size(drive.used_bytes) },
  { title: "Free", style: "number", cell: (drive) => size(drive.free_bytes) },
  { title: "Holds the index", cell: (drive) => capitalized(drive.index) },
  { title: "Errors", style: "number", cell: (drive) => count(drive.errors) },
  { title: "Bad blocks", style: "number", cell: (drive) => count(drive.bad_blocks) },
];

/** @type {Column<Job>[]} */
const JOB_COLUMNS = [
  { title: "Job", cell: jobName },
  { title: "State", cell: jobBadge },
  {
    title: "Latest pass",
    style: "name",
    cell: (job) => withDetail(jobResults(job), job.last_fault, "error"),
  },
  { title: "Time left", style: "number", cell: (job) => duration(job.seconds_left) },
];

/** @type {Column<Remote>[]} */
const REMOTE_COLUMNS = [
  {
    title: "Remote",
    style: "name",
    cell: ({ name, kind, url, last_fault: fault }) =>
      withDetail(withDetail(name, `${REMOTE_KINDS[kind] ?? kind} at ${url}`), fault, "error"),
  },
  { title: "State", cell: remoteBadge },
  {
    title: "To replicate",
    style: "number",
    cell: (remote) => withDetail(count(remote.pending), size(remote.pending_bytes)),
  },
  { title: "Refused", style: "number", cell: (remote) => count(remote.failed) },
  {
    title: "In its pool",
    style: "number",
    cell: (remote) => withDetail(count(remote.pooled_objects), size(remote.pooled_bytes)),
  },
  { title: "Pool backlog", style: "number", cell: (remote) => count(remote.pool_backlog) },
];

/** @type {import("../ui/routes.js").View} */
export function storage(_, signal) {
  const drives = new Table("Drives", DRIVE_COLUMNS, () => "No drives.");
  const jobs = new Table("Jobs", JOB_COLUMNS, () => "No jobs.");
  const remotes = new Table(
    "Remotes",
    REMOTE_COLUMNS,
    () => "No remotes. `penstock remote add` makes one, for a cloud pool or for replication.",
  );
  polling.status.watch(signal, (status) => {
    drives.show(status.drives);
    jobs.show(status.jobs);
    remotes.show(status.remotes);
  });
  return [
    pageHeader({ title: "Storage" }),
    verdict(signal),
    card("Drives", drives.element),
    card("Jobs", jobs.element),
    card("Remotes", remotes.element),
  ];
}
