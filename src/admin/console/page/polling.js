// Polls the node for as long as the operator is logged in, so that the charts have their history whichever
// view is open.

import { command } from "./api.js";

/**
 * @typedef {object} Pulse The answer to the command "pulse": counters since the node's start.
 * @property {number} seconds
 * @property {number} requests
 * @property {number} errors
 * @property {number} received_bytes
 * @property {number} sent_bytes
 * @property {{bounds: number[], counts: number[]}} latency
 * @property {{cpu: number, cpu_seconds: number, connections: number}[]} cores
 */

/** @typedef {ReturnType<typeof difference>} Sample Rates between two pulses. */

export const HISTORY_SECONDS = 120;
const PULSE_MILLISECONDS = 1000;
const STATUS_MILLISECONDS = 5000;
const TIMEOUT_MILLISECONDS = 10_000;

/**
 * A value whose changes can be subscribed to.
 * @template T
 */
class Feed {
  /** @type {T | undefined} */
  value;
  #events = new EventTarget();

  /** @param {T} value */
  publish(value) {
    this.value = value;
    this.#events.dispatchEvent(new Event("change"));
  }

  /**
   * Shows the value now if there is one, and each later one.
   * @param {AbortSignal} signal
   * @param {(value: T) => void} show
   */
  watch(signal, show) {
    const listener = () => this.value !== undefined && show(this.value);
    this.#events.addEventListener("change", listener, { signal });
    listener();
  }
}

/** @type {Feed<import("./api.js").Status>} */
export const status = new Feed();

/** @type {Feed<Sample[]>} */
export const samples = new Feed();

/** @type {Feed<unknown>} Why polls fail, or null while they don't. */
export const outage = new Feed();

/** @param {AbortSignal} signal Ends the polling. */
export function startPolling(signal) {
  /** @type {Pulse | undefined} */
  let before;
  /** @type {Map<string, unknown>} */
  const faults = new Map();

  /**
   * @param {string} name
   * @param {number} pause
   * @param {(reply: any) => void} take
   */
  async function poll(name, pause, take) {
    while (!signal.aborted) {
      try {
        const reply = await command(name, {}, AbortSignal.timeout(TIMEOUT_MILLISECONDS));
        if (signal.aborted) return;
        faults.delete(name);
        take(reply);
      } catch (error) {
        if (signal.aborted) return;
        faults.set(name, error);
      }
      outage.publish([...faults.values()][0] ?? null);
      await new Promise((resolve) => setTimeout(resolve, faults.has(name) ? PULSE_MILLISECONDS : pause));
    }
  }

  status.value = undefined;
  samples.publish([]);
  outage.publish(null);
  poll("status", STATUS_MILLISECONDS, (reply) => status.publish(reply));
  poll("pulse", PULSE_MILLISECONDS, (/** @type {Pulse} */ now) => {
    const recent = (samples.value ?? []).filter(({ time }) => time >= now.seconds - HISTORY_SECONDS);
    if (before) samples.publish([...recent, difference(before, now)]);
    before = now;
  });
}

/**
 * @param {Pulse} before
 * @param {Pulse} now
 */
function difference(before, now) {
  const seconds = now.seconds - before.seconds;
  const counts = now.latency.counts.map((count, index) => count - before.latency.counts[index]);
  return {
    time: now.seconds,
    requests: (now.requests - before.requests) / seconds,
    errors: (now.errors - before.errors) / seconds,
    received: (now.received_bytes - before.received_bytes) / seconds,
    sent: (now.sent_bytes - before.sent_bytes) / seconds,
    median: quantile(0.5, now.latency.bounds, counts),
    tail: quantile(0.99, now.latency.bounds, counts),
    cores: now.cores.map(({ cpu, cpu_seconds, connections }, index) => {
      const load = Math.min((cpu_seconds - before.cores[index].cpu_seconds) / seconds, 1);
      return { cpu, load, connections };
    }),
  };
}

/**
 * Estimates a quantile of a histogram, as if each bucket's values were spread evenly. An empty one has none.
 * @param {number} share
 * @param {number[]} bounds
 * @param {number[]} counts One more than the bounds, for what is above the last.
 */
function quantile(share, bounds, counts) {
  let rank = share * counts.reduce((sum, count) => sum + count, 0);
  for (const [index, count] of counts.entries()) {
    if (count > 0 && rank <= count) {
      const lower = bounds[index - 1] ?? 0;
      return lower + (((bounds[index] ?? lower) - lower) * rank) / count;
    }
    rank -= count;
  }
  return null;
}
