// The first view: whether the data is safe, how much there is, and what the node is doing.

import { Chart, roundUp } from "../ui/chart.js";
import { fill, h } from "../ui/dom.js";
import * as format from "../ui/format.js";
import * as polling from "../polling.js";
import { driveBadge, driveMeter, jobBadge, jobName, remoteBadge } from "./storage.js";
import { verdict } from "./health.js";
import { card, loading, meter, pageHeader } from "../ui/widgets.js";

/** @import {Status} from "../api.js" */
/** @import {Scale} from "../ui/chart.js" */
/** @import {Child} from "../ui/dom.js" */

// Each scale has a minimum range, so that a very small load doesn't fill the chart.

/** @type {Scale} */
const BANDWIDTH = {
  format: format.bandwidth,
  top(peak) {
    const bytes = Math.max(peak, 1024 ** 2);
    const unit = 1024 ** Math.floor(Math.log2(bytes) / 10);
    return bytes / unit > 800 ? 1024 * unit : roundUp(bytes / unit) * unit;
  },
};
/** @type {Scale} */
const RATE = { format: format.rate, top: (peak) => roundUp(Math.max(peak, 10)) };
/** @type {Scale} Logarithmic. Otherwise one slow request would flatten the rest of the chart for two minutes. */
const LATENCY = {
  format: format.latency,
  bottom: 1e-5,
  // An even number of decades gives the middle a round label.
  top: (peak) => [0.1, 10].find((top) => top >= peak) ?? 1000,
};
/** @type {Scale} */
const LOAD = { format: format.percent, top: () => 1 };

/** @type {import("../ui/routes.js").View} */
export function overview(_, signal) {
  const [summary, health] = [h("div", {}, loading()), h("div", { class: "health" })];
  polling.status.watch(signal, (status) => {
    fill(summary, figures(status));
    fill(health, ...healthCards(status));
  });

  const charts = {
    Throughput: new Chart(BANDWIDTH, [
      { name: "Sent", color: "first", value: (sample) => sample.sent },
      { name: "Received", color: "second", value: (sample) => sample.received },
    ]),
    Requests: new Chart(RATE, [
      { name: "All", color: "first", value: (sample) => sample.requests },
      { name: "Server errors", color: "alarm", value: (sample) => sample.errors },
    ]),
    Latency: new Chart(LATENCY, [
      { name: "Median", color: "first", value: (sample) => sample.median },
      { name: "99th percentile", color: "second", value: (sample) => sample.tail },
    ]),
  };
  for (const chart of Object.values(charts)) polling.samples.watch(signal, (samples) => chart.show(samples));
  const plots = Object.entries(charts).map(([title, chart]) => card(title, chart.element));

  return [
    pageHeader({ title: "Overview" }),
    verdict(signal),
    summary,
    h("div", { class: "plots" }, ...plots, card("Load of each core", cores(signal))),
    health,
  ];
}

/** @param {Status} status */
function figures(status) {
  /** @type {(name: string, value: string, detail: Child) => Node} */
  const figure = (name, value, detail) =>
    h("div", { class: "card" }, h("dt", {}, name), h("dd", {}, h("strong", {}, value), detail));
  const working = status.drives.filter(({ state }) => state === "working" || state === "draining").length;
  const total = status.used_bytes + status.free_bytes;
  return h(
    "dl",
    { class: "figures" },
    figure("Objects", format.count(status.objects), `in ${format.counted(status.buckets, "bucket")}`),
    figure("Stored", format.size(status.objects_bytes), `${format.size(status.used_bytes)} on the drives`),
    figure("Free", format.size(status.free_bytes), meter("Space used", status.used_bytes, total)),
    figure("Drives", `${working} of ${status.drives.length}`, "in service"),
  );
}

/**
 * A small chart for each core, since dozens of lines in one could not be told apart.
 * @param {AbortSignal} signal
 */
function cores(signal) {
  const element = h("div", { class: "cores" }, loading());
  /** @type {{chart: Chart, connections: HTMLElement}[]} */
  let tiles = [];
  polling.samples.watch(signal, (samples) => {
    const cores = samples.at(-1)?.cores ?? [];
    if (tiles.length !== cores.length) {
      tiles = cores.map(({ cpu }, index) => ({
        chart: new Chart(LOAD, [
          { name: `CPU ${cpu}`, color: "first", value: ({ cores }) => cores[index].load },
        ]),
        connections: h("small"),
      }));
      fill(element, ...tiles.map(({ chart, connections }) => h("div", {}, chart.element, connections)));
    }
    for (const [index, { chart, connections }] of tiles.entries()) {
      chart.show(samples);
      fill(connections, format.counted(cores[index].connections, "connection"));
    }
  });
  return element;
}

/** @param {Status} status */
function healthCards({ drives, jobs, remotes }) {
  /** @type {(name: string, ...rest: Child[]) => Node} */
  const item = (name, ...rest) => h("li", {}, h("span", {}, name), ...rest);
  const list = (/** @type {Node[]} */ items) => h("ul", {}, ...items);
  return [
    card(
      "Drives",
      list(drives.map((drive) => item(`Drive ${drive.drive}`, driveMeter(drive), driveBadge(drive)))),
    ),
    card("Jobs", list(jobs.map((job) => item(jobName(job), jobBadge(job))))),
    remotes.length > 0 &&
      card("Remotes", list(remotes.map((remote) => item(remote.name, remoteBadge(remote))))),
  ];
}
