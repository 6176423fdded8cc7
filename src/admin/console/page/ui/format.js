// Numbers, sizes, times and errors as the operator reads them. An unknown value is shown as a dash.

const UNKNOWN = "–";
const UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const rounded = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const dateAndTime = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium" });

/**
 * @template T
 * @param {(value: T) => string} format
 * @returns {(value: T | null | undefined) => string}
 */
const orUnknown = (format) => (value) => (value === null || value === undefined ? UNKNOWN : format(value));

export const count = orUnknown((/** @type {number} */ value) => whole.format(value));

export const percent = orUnknown((/** @type {number} */ share) => `${whole.format(100 * share)}%`);

export const time = orUnknown((/** @type {string} */ timestamp) => dateAndTime.format(new Date(timestamp)));

export const size = orUnknown((/** @type {number} */ bytes) => {
  const power = UNITS.findLastIndex((_, power) => bytes >= 1024 ** power);
  const value = bytes / 1024 ** Math.max(power, 0);
  return `${(power > 0 && value < 100 ? rounded : whole).format(value)} ${UNITS[power] ?? "B"}`;
});

export const bandwidth = orUnknown((/** @type {number} */ bytes) => `${size(bytes)}/s`);

export const rate = orUnknown((/** @type {number} */ value) => `${whole.format(value)}/s`);

export const latency = orUnknown((/** @type {number} */ seconds) => {
  if (seconds >= 1) return `${rounded.format(seconds)} s`;
  return seconds >= 1e-3 ? `${rounded.format(seconds * 1e3)} ms` : `${whole.format(seconds * 1e6)} µs`;
});

export const duration = orUnknown((/** @type {number} */ seconds) => {
  const [minutes, hours, days] = [60, 3600, 86400].map((unit) => Math.floor(seconds / unit));
  if (days) return `${days} d ${hours % 24} h`;
  if (hours) return `${hours} h ${minutes % 60} min`;
  return minutes ? `${minutes} min` : `${Math.floor(seconds)} s`;
});

/**
 * @param {number} value
 * @param {string} noun
 */
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

/** @param {string} text */
export const capitalized = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/**
 * Adds the capital and the full stop that the node's messages lack, because they are written for a terminal.
 * @param {unknown} message A string or an error.
 */
export function sentence(message) {
  const text = capitalized(message instanceof Error ? message.message : String(message));
  return /[.?]$/.test(text) ? text : `${text}.`;
}

/**
 * A size that `parseSize` reads back unchanged.
 * @param {number} bytes
 */
export function exactSize(bytes) {
  const power = bytes && UNITS.findLastIndex((_, power) => bytes % 1024 ** power === 0);
  return `${bytes / 1024 ** power} ${UNITS[power]}`;
}

/** @param {string} text Such as "500 GiB" or "1.5TB". */
export function parseSize(text) {
  const [, digits, prefix = "", binary] =
    /^(\d+(?:\.\d+)?) *(?:([KMGTP])(I)?)?B$/.exec(text.toUpperCase()) ?? [];
  const power = prefix ? "KMGTP".indexOf(prefix) + 1 : 0;
  const bytes = Math.round(Number(digits) * (binary ? 1024 : 1000) ** power);
  if (!Number.isSafeInteger(bytes)) throw new Error(`“${text}” is no size. Write one like 500 GiB or 2 TB.`);
  return bytes;
}
