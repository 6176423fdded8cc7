// Keeps a view's scroll position. The browser's own attempt comes before the view has its rows, and so fails.

import { savePosition, savedPosition } from "./routes.js";
import { debounced } from "./widgets.js";

history.scrollRestoration = "manual";

/**
 * Scrolls to the saved position as the content grows, and from then on saves it.
 * @param {Element} content
 * @param {AbortSignal} signal Aborted when the operator leaves the view.
 */
export function keepScrollPosition(content, signal) {
  const wanted = savedPosition().scroll ?? 0;
  let isRestoring = true;
  const growth = new ResizeObserver(() => {
    scrollTo(0, wanted);
    if (Math.abs(scrollY - wanted) < 1) endRestoring();
  });
  function endRestoring() {
    isRestoring = false;
    growth.disconnect();
  }
  growth.observe(content);
  signal.addEventListener("abort", endRestoring);
  // Restoring stops when the operator scrolls, since the view may have become too short ever to reach the
  // position.
  for (const type of ["wheel", "keydown", "pointerdown"]) addEventListener(type, endRestoring, { signal });

  function save() {
    if (!isRestoring && !signal.aborted) savePosition({ scroll: scrollY });
  }
  // Browsers limit how often the history may be changed.
  addEventListener("scroll", debounced(save), { signal });
  for (const type of ["click", "beforeunload"]) addEventListener(type, save, { signal, capture: true });
}
