// The ping button, and the latest outcome for each node.

import * as api from "./api.js";
import { h } from "./dom.js";
import { capital } from "./format.js";
import { addressOf, nameOf } from "./mesh.js";
import { changed } from "./state.js";

/** @import {Member} from "./mesh.js" */

/** @type {Map<string, {tone: "waiting" | "good" | "poor", text: string}>} */
const outcomes = new Map();

/** @param {Member} node */
const keyOf = (node) => `${node.network} ${node.id}`;

/** @param {Member} node @param {string} address */
async function ping(node, address) {
  if (outcomes.get(keyOf(node))?.tone === "waiting") return;
  outcomes.set(keyOf(node), { tone: "waiting", text: "Waiting…" });
  changed();
  try {
    const { answered, rtt_ms: time = 0 } = await api.ping(node.network, address);
    outcomes.set(keyOf(node), answered ? { tone: "good", text: `${time.toFixed(time < 10 ? 1 : 0)} ms` } : { tone: "poor", text: "No reply" });
  } catch (error) {
    outcomes.set(keyOf(node), { tone: "poor", text: capital(api.causeOf(error)) });
  }
  changed();
}

/** @param {Member} node */
export function pingControl(node) {
  const [address, outcome] = [addressOf(node), outcomes.get(keyOf(node))];
  if (node.self || !address) return undefined;
  return h("span.ping", {},
    h("output", { class: outcome?.tone }, outcome?.text),
    h("button", { type: "button", "aria-label": `Ping ${nameOf(node)}`, onclick: () => ping(node, address) }, "Ping"));
}
