// The table of nodes, with its search and its order.

import { reveal } from "./details.js";
import { byID, h, render } from "./dom.js";
import { ago, breakable, foreign, label } from "./format.js";
import { addressOf, matches, nameOf } from "./mesh.js";
import { pingControl } from "./ping.js";
import { barsOf, bestKnownQuality, signal } from "./signal.js";
import { changed, selectedNode, state } from "./state.js";

/** @import {Member} from "./mesh.js" */
/** @typedef {{title: string, compare: (a: Member, b: Member) => number}} Column */

const firstRows = 12;
const moreRows = 100;
const alphabet = new Intl.Collator(undefined, { numeric: true });

/** @param {(node: Member) => number} value @returns {Column["compare"]} */
const by = (value) => (a, b) => value(a) - value(b);
const unknown = Number.MAX_SAFE_INTEGER;

/** Puts the weakest links first. @param {Member} node */
function strengthOf(node) {
  const quality = bestKnownQuality(node);
  return quality ? 1000 * barsOf[quality] + (node.link?.rssi_dbm ?? 0) : unknown;
}

/** @type {Record<string, Column>} */
const columns = {
  name: { title: "Node", compare: (a, b) => alphabet.compare(nameOf(a), nameOf(b)) },
  hops: { title: "Hops", compare: by((node) => (node.self ? 0 : node.hops ?? unknown)) },
  quality: { title: "Link", compare: by(strengthOf) },
  heard: { title: "Last heard", compare: by((node) => node.last_seen_s) },
};

let order = { column: "hops", direction: 1 };
let rows = firstRows;

const search = byID("search", HTMLInputElement);
search.oninput = () => {
  state.search = search.value.trim();
  rows = firstRows;
  changed();
};

export function drawList() {
  const found = state.nodes.filter((node) => matches(node, state.search));
  found.sort((a, b) => order.direction * columns[order.column].compare(a, b) || columns.name.compare(a, b));
  const selected = selectedNode();
  const hidden = found.length - rows;
  const showMore = () => {
    rows += moreRows;
    drawList();
  };
  render(byID("node-count"), state.search && `${found.length} of ${state.nodes.length}`);
  render(byID("nodes"),
    found.length === 0 && h("p.nothing", {}, state.search ? "No node matches." : "No nodes."),
    found.length > 0 && h("table", { "aria-labelledby": "nodes-title" },
      h("thead", {}, h("tr", {}, Object.keys(columns).map(heading), h("th.action", { scope: "col" }, h("span.unseen", {}, "Ping")))),
      h("tbody", {}, found.slice(0, rows).map((node) => row(node, node === selected)))),
    hidden > 0 && h("button.more", { type: "button", onclick: showMore }, `Show ${Math.min(hidden, moreRows)} more`, hidden > moreRows && ` of ${hidden}`));
}

/** @param {string} column */
function heading(column) {
  const sorted = order.column === column;
  const sort = () => {
    order = { column, direction: sorted ? -order.direction : 1 };
    drawList();
  };
  return h("th", { class: column, scope: "col", "aria-sort": sorted ? (order.direction > 0 ? "ascending" : "descending") : undefined },
    h("button", { type: "button", onclick: sort }, columns[column].title));
}

/** @param {Member} node @param {boolean} isSelected */
function row(node, isSelected) {
  const none = h("span.note", {}, "–");
  return h("tr", { key: node.id, class: isSelected && "selected" },
    h("th", { scope: "row" },
      h("div.who", {},
        h("button.name", { type: "button", title: nameOf(node), onclick: () => reveal(node) }, foreign(nameOf(node))),
        node.role && h("span.tag", {}, label(node.role))),
      h("div.mono.note", {}, breakable(addressOf(node) ?? ""))),
    h("td.hops", {}, node.self ? 0 : node.hops ?? none),
    h("td.quality", {}, signal(node) ?? none),
    h("td.heard", {}, node.self ? none : ago(node.last_seen_s)),
    h("td.action", {}, pingControl(node)));
}
