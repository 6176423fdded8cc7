// A line chart of the recent samples. Its legend gives the newest values, or those under the pointer.

import { fill, h, svg } from "./dom.js";
import { duration } from "./format.js";
import { HISTORY_SECONDS } from "../polling.js";

/** @import {Sample} from "../polling.js" */

/**
 * @typedef {object} Series
 * @property {string} name
 * @property {"first" | "second" | "alarm"} color
 * @property {(sample: Sample) => ?number} value Null leaves a gap.
 */

/**
 * @typedef {object} Scale
 * @property {(value: ?number) => string} format
 * @property {(peak: number) => number} top The value at the upper edge.
 * @property {number} [bottom] The value at the lower edge of a logarithmic scale. A linear one begins at 0.
 */

// The drawing is stretched to its box, so x is in seconds and y in hundredths of the height.
const HEIGHT = 100;

/**
 * Rounds up to a number that makes a round label, both whole and halved.
 * @param {number} value
 */
export function roundUp(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return decade * ([1, 2, 3, 4, 6, 8].find((step) => step * decade >= value) ?? 10);
}

export class Chart {
  /** @type {Sample[]} */
  #samples = [];
  /** @type {?number} How many seconds ago the pointer is. */
  #pointedAge = null;
  #scale;
  #lines;
  #ticks = [1, 0.5, 0].map((share) => ({ share, label: h("span") }));
  #area = svg("path", { class: "area" });
  #cursor = svg("path", { class: "cursor" });
  #when = h("span");

  /**
   * @param {Scale} scale
   * @param {Series[]} series The first is shaded.
   */
  constructor(scale, series) {
    this.#scale = scale;
    this.#lines = series.map((series) => ({
      ...series,
      line: svg("path", { class: `line ${series.color}` }),
      reading: h("dd"),
    }));
    const legend = this.#lines.map(({ name, color, reading }) =>
      h("div", {}, h("dt", { class: color }, name), reading),
    );
    const plot = svg(
      "svg",
      {
        viewBox: `0 0 ${HISTORY_SECONDS} ${HEIGHT}`,
        preserveAspectRatio: "none",
        "aria-hidden": "true",
        pointermove: (/** @type {PointerEvent} */ event) => {
          const { right, width } = plot.getBoundingClientRect();
          this.#point(((right - event.clientX) / width) * HISTORY_SECONDS);
        },
        pointerleave: () => this.#point(null),
      },
      ...this.#ticks.map(({ share }) =>
        svg("path", { class: "rule", d: `M0 ${share * HEIGHT}H${HISTORY_SECONDS}` }),
      ),
      this.#area,
      ...this.#lines.map(({ line }) => line).reverse(),
      this.#cursor,
    );
    this.element = h(
      "div",
      { class: "chart" },
      h("dl", { class: "legend" }, ...legend),
      h("div", { class: "y-axis", "aria-hidden": "true" }, ...this.#ticks.map(({ label }) => label)),
      plot,
      h(
        "div",
        { class: "x-axis", "aria-hidden": "true" },
        h("span", {}, `${duration(HISTORY_SECONDS)} ago`),
        this.#when,
      ),
    );
  }

  /** @param {Sample[]} samples */
  show(samples) {
    this.#samples = samples;
    const values = this.#lines.flatMap(({ value }) => samples.map((sample) => value(sample) ?? 0));
    const top = this.#scale.top(Math.max(0, ...values));
    const { bottom, format } = this.#scale;
    for (const { share, label } of this.#ticks) {
      const value = bottom ? bottom * (top / bottom) ** share : share * top;
      fill(label, value ? format(Number(value.toPrecision(6))) : "0");
    }
    for (const { value, line } of this.#lines) {
      const runs = this.#runs(value, top);
      // `h0` gives a lone point a length, so that it is drawn as a dot.
      line.setAttribute("d", runs.map((run) => `M${run.join(" ")}h0`).join(""));
    }
    const shapes = this.#runs(this.#lines[0].value, top).map(
      (run) => `M${run[0][0]},${HEIGHT} ${run.join(" ")}V${HEIGHT}`,
    );
    this.#area.setAttribute("d", shapes.join(""));
    this.#point(this.#pointedAge);
  }

  /**
   * The points of a series, split into lines wherever it has a gap.
   * @param {Series["value"]} valueOf
   * @param {number} top
   */
  #runs(valueOf, top) {
    /** @type {string[][][]} */
    const runs = [[]];
    const { bottom } = this.#scale;
    const share = (/** @type {number} */ value) =>
      bottom ? Math.log(Math.max(value / bottom, 1)) / Math.log(top / bottom) : value / top;
    for (const sample of this.#samples) {
      const value = valueOf(sample);
      if (value === null) runs.push([]);
      else
        runs
          .at(-1)
          ?.push([HISTORY_SECONDS - this.#age(sample), HEIGHT * (1 - share(value))].map((n) => n.toFixed(2)));
    }
    return runs.filter((run) => run.length > 0);
  }

  /** @param {Sample} sample */
  #age(sample) {
    return this.#samples[this.#samples.length - 1].time - sample.time;
  }

  /** @param {?number} age */
  #point(age) {
    this.#pointedAge = age;
    const pointed = age === null ? undefined : this.#samples.find((sample) => this.#age(sample) <= age + 0.5);
    const sample = pointed ?? this.#samples.at(-1);
    for (const { value, reading } of this.#lines)
      fill(reading, this.#scale.format(sample ? value(sample) : null));
    this.#cursor.setAttribute("d", pointed ? `M${HISTORY_SECONDS - this.#age(pointed)} 0V${HEIGHT}` : "");
    fill(this.#when, pointed ? `pointing at ${Math.round(this.#age(pointed))} s ago` : "now");
  }
}
