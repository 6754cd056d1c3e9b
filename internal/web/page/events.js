// The list of recent events.

import { byID, h, render } from "./dom.js";
import { ago, foreign, label, sentence } from "./format.js";
import { state } from "./state.js";

/** @type {Record<string, {tone: string, text: string} | undefined>} */
const levels = { warn: { tone: "fair", text: "Warning" }, error: { tone: "poor", text: "Error" } };

export function drawEvents() {
  render(byID("events"), state.events.length === 0 && h("li.nothing", {}, "Nothing has happened yet."), state.events.map((event) => {
    const level = levels[event.level];
    return h("li", { key: event.number },
      h("span.dot", level && { class: level.tone, role: "img", "aria-label": level.text, title: level.text }),
      h("span.message", {}, sentence(event.message), event.count > 1 && h("span.tag", {}, `${event.count} times`)),
      h("span.note.age", {}, ago(event.age_s)),
      event.details && h("span.note.more", {}, Object.entries(event.details).map(([name, value], i) =>
        [i > 0 && " · ", `${label(name).toLowerCase()}: `, foreign(value)])));
  }));
}
