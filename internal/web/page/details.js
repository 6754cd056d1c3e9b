// The panel beside the map: the selected node, or else the network.

import { byID, h, render } from "./dom.js";
import { ago, breakable, dotted, foreign, label, plural } from "./format.js";
import { nameOf, parseRange, pathOf } from "./mesh.js";
import { pingControl } from "./ping.js";
import { signal } from "./signal.js";
import { select, selectedNode, shownNetwork } from "./state.js";

/** @import {Network} from "./api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Member} from "./mesh.js" */

const panel = byID("details");

/** Selects a node, and takes the reader to its details. @param {Member} [node] */
export function reveal(node) {
  select(node);
  panel.focus({ preventScroll: true });
  panel.scrollIntoView({ block: "nearest" });
}

export function drawDetails() {
  const [node, network] = [selectedNode(), shownNetwork()];
  render(panel, node ? ofNode(node) : network && ofNetwork(network));
}

/** @param {string} name @param {Child} value */
const fact = (name, value) => (value || value === 0) && h("div", { key: name }, h("dt", {}, name), h("dd", {}, value));

/** @param {...(string | undefined)} texts */
function lines(...texts) {
  const shown = texts.flatMap((text) => (text ? [h("div.mono", {}, breakable(text))] : []));
  return shown.length > 0 && shown;
}

/** @param {Network} network */
function ofNetwork(network) {
  const { rpl, thread, radio, nat64, border_agent: agent, groups = [] } = network;
  const dataset = network.datasets?.active;
  return [
    h("div.card-head", {}, h("h2", {}, "Network")),
    h("dl.facts", {},
      dataset && [fact("Name", foreign(dataset.network_name)), fact("Ext. PAN ID", lines(dataset.ext_pan_id))],
      fact("Interface", network.interface),
      fact("Addresses", lines(...(network.addresses ?? []))),
      fact("Link address", lines(network.link_address)),
      rpl && [
        fact("RPL", dotted(rpl.mode, rpl.objective, `version ${rpl.version}`)),
        fact("MHCL", rpl.mhcl),
        fact("Routes", `${rpl.routes} of at most ${rpl.route_limit}`),
      ],
      thread && [
        fact("Partition", lines(thread.partition_id)),
        fact("Routers", thread.routers),
        fact("Children", `${thread.children} of at most ${thread.child_limit}`),
      ],
      fact("Border agent", agent && dotted(agent.state, agent.port && `port ${agent.port}`)),
      fact("NAT64", nat64 && [lines(nat64.prefix), plural(nat64.sessions, "session")]),
      fact("Multicast", groups.length > 0 && plural(groups.length, "group")),
      fact("Firmware", radio.firmware && foreign(radio.firmware)),
      fact("Serial line", radio.line)),
    h("p.hint", {}, "Select a node to see its details."),
  ];
}

/** @param {Member} node */
function ofNode(node) {
  const { above, link, services = [] } = node;
  const bars = signal(node);
  return [
    h("div.card-head", {},
      h("h2", {}, foreign(nameOf(node))),
      h("button.icon", { type: "button", "aria-label": "Back to the network", onclick: () => reveal() }, "✕")),
    h("dl.facts", {},
      fact("Names", lines(...(node.names ?? []))),
      fact("Addresses", lines(...node.addresses)),
      fact("Link address", !node.addresses.includes(node.id) && lines(node.id)),
      fact("Role", dotted(node.role && label(node.role), node.rloc16)),
      fact(node.indirect ? "Behind" : "Parent", above && h("button.name", { type: "button", onclick: () => reveal(above) }, foreign(nameOf(above)))),
      fact("Place", dotted(node.hops && `${plural(node.hops, "hop")} away`, node.descendants > 0 && `${plural(node.descendants, "node")} below`)),
      fact("Link", bars && [bars, link ? ` · ETX ${link.etx.toFixed(1)}` : " · to its parent"]),
      fact("Packets", dotted(node.queued && `${node.queued} waiting`, node.dropped && `${node.dropped} dropped`)),
      fact("Last heard", !node.self && ago(node.last_seen_s)),
      fact("MHCL", ranges(node)),
      fact("Services", services.length > 0 && services.map((service) =>
        h("div", {}, foreign(service.instance), h("div.note", {}, foreign(service.type), ` · port ${service.port}`))))),
    pingControl(node),
  ];
}

/** Shows a node's ranges, and where they lie in the root's. @param {Member} node */
function ranges(node) {
  if (!node.ranges) return undefined;
  const own = node.ranges.map(parseRange);
  const whole = pathOf(node).flatMap((each) => each.ranges ?? []).map(parseRange);
  const start = Math.min(...whole.map((range) => range.first));
  const length = Math.max(...whole.map((range) => range.first + range.size)) - start;
  const count = own.reduce((sum, range) => sum + range.size, 0);
  return [
    lines(...node.ranges),
    h("svg.range", { "aria-hidden": true }, own.map(({ first, size }) =>
      h("rect", { x: `${Math.min((100 * (first - start)) / length, 98.5)}%`, width: `${Math.max((100 * size) / length, 1.5)}%`, height: "100%" }))),
    h("div.note", {}, `${count.toLocaleString("en")} of ${length.toLocaleString("en")} addresses`),
  ];
}
