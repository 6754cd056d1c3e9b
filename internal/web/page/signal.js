// A link's quality as bars and figures.

import { h } from "./dom.js";
import { label } from "./format.js";
import { qualityOf, uplinkQualityOf } from "./mesh.js";

/** @import {Member, Quality} from "./mesh.js" */

/** @type {Record<Quality, number>} */
export const barsOf = { poor: 1, fair: 2, good: 3 };

/** Grades this host's link with a neighbour, or else the node's link with its parent. @param {Member} node */
export const bestKnownQuality = (node) => (node.link ? qualityOf(node.link) : uplinkQualityOf(node));

/** @param {Member} node */
export function signal(node) {
  const quality = bestKnownQuality(node);
  return quality && h("span.signal", { title: node.link ? `To this host, ETX ${node.link.etx.toFixed(1)}` : "To its parent" },
    h("svg", { class: quality, width: 14, height: 12, role: "img", "aria-label": `${quality} link` },
      [1, 2, 3].map((bar) => h("rect", { class: bar > barsOf[quality] && "unlit", x: 5 * bar - 5, y: 12 - 4 * bar, width: 3.5, height: 4 * bar, rx: 1 }))),
    h("span", { "aria-hidden": !node.link }, node.link ? `${node.link.rssi_dbm} dBm` : label(quality)));
}
