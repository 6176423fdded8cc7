// The parts that all views are made of.

import { fill, h, icon } from "./dom.js";
import { percent, sentence } from "./format.js";
import { updateRoute, currentRoute, savePosition, savedPosition } from "./routes.js";

/** @import {Child, Icon} from "./dom.js" */
/** @typedef {"good" | "busy" | "warning" | "bad" | "plain"} Tone */

/**
 * @template Row
 * @typedef {object} Column
 * @property {string} title
 * @property {(row: Row) => Child} cell
 * @property {string} [style] Any of "name", "number", "actions", and "optional" to hide it on a narrow screen.
 */

/**
 * @template Row
 * @typedef {{rows: Row[], next: unknown}} Page `next` is null on the last page.
 */

const PAGE_ROWS = 200;
const NEARLY_FULL = 0.9;
const PAUSE_MILLISECONDS = 150;

/**
 * @param {{title: string, breadcrumbs?: {text: string, href: string}[], detail?: Child}} heading
 * @param {...Child} actions
 */
export function pageHeader({ title, breadcrumbs, detail }, ...actions) {
  const links = breadcrumbs?.map(({ text, href }) => h("li", {}, h("a", { href }, text)));
  return h(
    "header",
    { class: "page-header" },
    h(
      "div",
      {},
      links && h("nav", { "aria-label": "Breadcrumb" }, h("ol", {}, ...links)),
      h("h1", { tabindex: -1 }, title),
      detail && h("p", { class: "muted" }, detail),
    ),
    h("div", { class: "buttons" }, ...actions),
  );
}

/**
 * @param {string} title
 * @param {...Child} content
 */
export function card(title, ...content) {
  return h("section", { class: "card", "aria-label": title }, h("h2", {}, title), ...content);
}

/**
 * Ignores calls while an earlier one is under way, so that a double click opens one dialog and not two.
 * @param {() => unknown} action
 */
function oneAtATime(action) {
  let isBusy = false;
  return async () => {
    if (isBusy) return;
    isBusy = true;
    try {
      await action();
    } finally {
      isBusy = false;
    }
  };
}

/**
 * @param {string} text
 * @param {() => unknown} click
 * @param {"primary" | "danger"} [style]
 */
export function button(text, click, style) {
  return h("button", { type: "button", class: style, click: oneAtATime(click) }, text);
}

/**
 * @param {Icon} name
 * @param {string} label
 * @param {() => unknown} click
 */
export function iconButton(name, label, click) {
  return h(
    "button",
    { type: "button", class: "quiet", title: label, "aria-label": label, click: oneAtATime(click) },
    icon(name),
  );
}

/** @param {...Child} buttons */
export const buttons = (...buttons) => h("div", { class: "buttons" }, ...buttons);

/**
 * @param {Icon} name
 * @param {string} text
 * @param {string} href
 */
export const iconLink = (name, text, href) =>
  h("a", { class: "entry", href }, icon(name), h("bdi", {}, text));

/**
 * @param {Tone} tone
 * @param {string} text
 */
export const badge = (tone, text) => h("span", { class: `badge ${tone}` }, text);

/**
 * How full something is.
 * @param {string} label
 * @param {number} used
 * @param {number} total
 */
export function meter(label, used, total) {
  const share = total ? Math.min(used / total, 1) : 1;
  const bar = h("span", { class: share < NEARLY_FULL ? "busy" : "warning" });
  bar.style.width = `${100 * share}%`;
  const value = { "aria-valuenow": Math.round(100 * share), title: percent(share) };
  return h("span", { class: "meter", role: "meter", "aria-label": label, ...value }, bar);
}

/**
 * A message, in which backticks mark a command.
 * @param {string} text
 */
export function richText(text) {
  return h(
    "span",
    {},
    ...text.split(/`(penstock [^`]*)`/).map((part, index) => (index % 2 ? h("code", {}, part) : part)),
  );
}

/** @param {string} text */
export const placeholder = (text) => h("p", { class: "placeholder" }, richText(text));

export const loading = () => h("p", { class: "placeholder loading" }, "Loading…");

/**
 * @param {unknown} error
 * @param {() => unknown} retry
 */
export function failure(error, retry) {
  const message = h("p", { class: "error", role: "alert" }, sentence(error));
  return h("div", { class: "placeholder" }, message, button("Try again", retry));
}

/** @template Row */
export class Table {
  #body = h("tbody");
  #table;
  #columns;
  #empty;
  #shown = "";
  footer = h("div", {}, loading());

  /**
   * @param {string} label
   * @param {Column<Row>[]} columns
   * @param {() => string} empty What to say when there are no rows.
   */
  constructor(label, columns, empty) {
    const titles = columns.map(({ title, style }) => h("th", { class: style }, h("span", {}, title)));
    const head = h("thead", {}, h("tr", {}, ...titles));
    this.#columns = columns;
    this.#empty = empty;
    this.#table = h("table", { "aria-label": label, hidden: true }, head, this.#body);
    this.element = h("div", {}, h("div", { class: "scroller" }, this.#table), this.footer);
  }

  /** @param {Row[]} rows */
  show(rows) {
    fill(this.footer, rows.length === 0 && placeholder(this.#empty()));
    this.#table.hidden = rows.length === 0;
    // Drawing the same rows again would only take away the focus and the selection.
    const shown = JSON.stringify(rows);
    if (shown === this.#shown) return;
    this.#shown = shown;
    const cells = (/** @type {Row} */ row) =>
      this.#columns.map(({ cell, style }) => h("td", { class: style }, cell(row)));
    fill(this.#body, ...rows.map((row) => h("tr", {}, ...cells(row))));
  }
}

/**
 * A table that fetches its rows, a page at a time.
 * @template Row
 * @extends {Table<Row>}
 */
export class Listing extends Table {
  /** @type {unknown[]} Where each page up to the current one begins. */
  #starts = savedPosition().pages ?? [null];
  /** @type {unknown} */
  #next = null;
  #loads = 0;
  #fetchPage;
  #number = h("span", { class: "muted" });
  #back = button("Previous", () => this.#turn(this.#starts.slice(0, -1)));
  #forward = button("Next", () => this.#turn([...this.#starts, this.#next]));
  #pager = h(
    "nav",
    { class: "pager", "aria-label": "Pages", hidden: true },
    this.#number,
    this.#back,
    this.#forward,
  );

  /**
   * @param {string} label
   * @param {Column<Row>[]} columns
   * @param {() => string} empty
   * @param {(start: any) => Promise<Page<Row>>} fetchPage Is given null, or an earlier page's `next`.
   */
  constructor(label, columns, empty, fetchPage) {
    super(label, columns, empty);
    this.#fetchPage = fetchPage;
    this.element.append(this.#pager);
    this.reload();
  }

  reload = () => this.#load(this.#starts);

  rewind = () => this.#load([null]);

  /**
   * Reloads whenever the operator comes back from another window, where a client may have changed things.
   * @param {AbortSignal} signal
   */
  reloadOnReturn(signal) {
    addEventListener("focus", this.reload, { signal });
  }

  /** @param {unknown[]} starts */
  async #turn(starts) {
    await this.#load(starts);
    scrollTo(0, 0);
  }

  /**
   * @param {unknown[]} starts
   * @returns {Promise<void>}
   */
  async #load(starts) {
    const load = ++this.#loads;
    this.element.ariaBusy = "true";
    try {
      const { rows, next } = await this.#fetchPage(starts.at(-1));
      if (load !== this.#loads) return;
      if (rows.length === 0 && starts.length > 1) return this.#load(starts.slice(0, -1));
      [this.#starts, this.#next] = [starts, next];
      if (this.element.isConnected) savePosition({ pages: starts });
      this.show(rows);
      this.#number.textContent = `Page ${starts.length}`;
      this.#back.disabled = starts.length === 1;
      this.#forward.disabled = next === null;
      this.#pager.hidden = this.#back.disabled && this.#forward.disabled;
    } catch (error) {
      if (load !== this.#loads) return;
      this.show([]);
      this.#pager.hidden = true;
      fill(
        this.footer,
        failure(error, () => this.#load(starts)),
      );
    }
    this.element.ariaBusy = "false";
  }
}

/**
 * Cuts one page out of a list that the node returns whole.
 * @template Row
 * @param {Row[]} rows
 * @param {?number} start
 * @returns {Page<Row>}
 */
export function pageOf(rows, start) {
  const end = (start ?? 0) + PAGE_ROWS;
  return { rows: rows.slice(start ?? 0, end), next: end < rows.length ? end : null };
}

/**
 * Turns a burst of calls into one, at its end.
 * @param {() => unknown} action
 */
export function debounced(action) {
  let timer = 0;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(action, PAUSE_MILLISECONDS);
  };
}

/**
 * Its text is kept in the URL.
 * @param {string} label
 * @param {() => unknown} changed Called once the typing pauses.
 */
export function searchBox(label, changed) {
  const value = currentRoute().parameters.search;
  const box = h("input", {
    type: "search",
    placeholder: label,
    "aria-label": label,
    spellcheck: "false",
    value,
  });
  const search = () => {
    if (!box.isConnected) return;
    updateRoute({ search: box.value });
    changed();
  };
  box.addEventListener("input", debounced(search));
  return box;
}
