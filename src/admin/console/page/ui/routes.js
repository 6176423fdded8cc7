// Where the operator is, kept in the URL's fragment: `#/objects?bucket=photos&folder=2026%2F`.

/**
 * @callback View
 * @param {Record<string, string>} parameters
 * @param {AbortSignal} signal Aborted when the operator leaves.
 * @returns {Node[] | Promise<Node[]>}
 */

/**
 * @param {string} view
 * @param {Record<string, string>} [parameters]
 */
export function href(view, parameters = {}) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value)).toString();
  return query ? `#/${view}?${query}` : `#/${view}`;
}

/**
 * @param {string} view
 * @param {Record<string, string>} [parameters]
 */
export function go(view, parameters) {
  location.hash = href(view, parameters);
}

export function currentRoute() {
  const [, view, query] = /^#\/(\w+)\??(.*)$/.exec(location.hash) ?? ["", "overview", ""];
  return { view, parameters: Object.fromEntries(new URLSearchParams(query)) };
}

/** The fragment of the view that is on the screen. */
let shown = "";

/** Records that the view which the URL names is now the one on the screen. */
export function enterRoute() {
  shown = location.hash;
  return currentRoute();
}

/**
 * Whether the URL already names another view. The browser reports a move in its history only a moment later, and
 * until then the old view must not write to the new view's history entry.
 */
const isLeaving = () => location.hash !== shown;

/**
 * Changes parameters of the view that is open, without a new entry in the browser's history.
 * @param {Record<string, string>} changes
 */
export function updateRoute(changes) {
  if (isLeaving()) return;
  const { view, parameters } = currentRoute();
  history.replaceState(history.state, "", href(view, { ...parameters, ...changes }));
  shown = location.hash;
}

/** @typedef {{pages?: unknown[], scroll?: number}} Position Where in a view the operator is. */

/** @returns {Position} */
export const savedPosition = () => history.state ?? {};

/**
 * Stores the position in the browser's history entry, so that Back and a reload both restore it.
 * @param {Position} position
 */
export function savePosition(position) {
  if (!isLeaving()) history.replaceState({ ...savedPosition(), ...position }, "");
}
