// Whether the data is safe, how far healing is, and the problems with the commands that solve them.

import { copyButton } from "../ui/dialog.js";
import { fill, h } from "../ui/dom.js";
import { capitalized, sentence, time } from "../ui/format.js";
import * as polling from "../polling.js";
import { badge, richText } from "../ui/widgets.js";

/** @import {Status} from "../api.js" */
/** @import {Tone} from "../ui/widgets.js" */

/** @type {Record<Status["verdict"], Tone>} */
const TONES = { safe: "good", unprotected: "plain", at_risk: "warning", lost: "bad" };
/** @type {Record<string, [Tone, string]>} */
const HEALING = { running: ["busy", "Healing"], waiting: ["warning", "Waiting"], ended: ["good", "Healed"] };

/** @param {Status} status */
export const verdictBadge = ({ verdict }) => badge(TONES[verdict], capitalized(verdict.replace("_", " ")));

/** @param {AbortSignal} signal */
export function verdict(signal) {
  const [summary, healing, problems] = [h("p"), h("p"), h("ul")];
  const element = h("section", { "aria-label": "Health", hidden: true }, summary, healing, problems);
  /** @type {Map<string, Element>} */
  let items = new Map();
  polling.status.watch(signal, (status) => {
    const hasProblems = status.problems.length > 0;
    // The data can be safe while something still needs the operator.
    const tone = hasProblems && status.verdict !== "lost" ? "warning" : TONES[status.verdict];
    element.className = `verdict ${tone}`;
    [element.hidden, healing.hidden, problems.hidden] = [false, !status.healing, !hasProblems];
    fill(summary, verdictBadge(status), richText(sentence(status.summary)));
    if (status.healing) {
      const { state, summary, ended } = status.healing;
      fill(healing, badge(...HEALING[state]), summary, ended && h("small", {}, time(ended)));
    }
    // A problem that is already shown is not drawn again, because the operator may be selecting its command.
    for (const [text, item] of items) if (!status.problems.includes(text)) item.remove();
    items = new Map(status.problems.map((text) => [text, items.get(text) ?? problem(text, status.commands)]));
    for (const [index, item] of [...items.values()].entries()) {
      if (problems.children[index] !== item) problems.insertBefore(item, problems.children[index] ?? null);
    }
  });
  return element;
}

/**
 * Only the node's own commands are offered for copying, since a problem may also quote what a remote said.
 * @param {string} text
 * @param {string[]} commands
 */
function problem(text, commands) {
  const command = commands.find((command) => text.includes(`\`${command}\``));
  if (!command) return h("li", {}, richText(sentence(text)));
  const [before, after] = sentence(text).split(`\`${command}\``);
  const code = h("code", {}, command);
  const copy = copyButton(command, () => getSelection()?.selectAllChildren(code));
  return h("li", {}, before, code, after, copy);
}
