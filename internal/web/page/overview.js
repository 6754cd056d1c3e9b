// The tabs, the network's state and faults, and its main figures.

import { byID, h, render } from "./dom.js";
import { dotted, duration, label, plural, printable, sentence } from "./format.js";
import { linkTo, shownNetwork, state } from "./state.js";

/** @import {Network, Status} from "./api.js" */

const idleStates = ["disabled", "no-radio", "unconfigured", "detached"];

/** @type {Record<string, string>} */
const protocolNames = { rpl: "RPL", thread: "Thread", lwmesh: "Lightweight Mesh", pikrit: "Pikrit" };

let tabInView = "";

/** @param {Network} network */
function healthOf(network) {
  const idle = idleStates.includes(network.state);
  if (network.faults?.length) return { tone: "poor", text: idle ? label(network.state) : "Fault" };
  return idle ? { tone: "fair", text: label(network.state) } : { tone: "good", text: "Running" };
}

export function drawOverview() {
  const { status } = state;
  const network = shownNetwork();
  if (!status || !network) return;
  const health = healthOf(network);
  const protocol = protocolNames[network.protocol] ?? network.protocol;
  document.title = dotted(network.name, health.tone !== "good" && health.text, "brd");
  render(byID("networks"), status.networks.map(tab));
  if (tabInView !== network.name) byID("networks").querySelector("[aria-current]")?.scrollIntoView({ block: "nearest" });
  tabInView = network.name;
  render(byID("heading"), h("h1", {}, network.name), h("span.pill", { class: health.tone }, health.text));
  render(byID("subtitle"), dotted(`${protocol} ${network.role.replace("-", " ")}`, health.tone === "good" && network.state, network.prefix));
  render(byID("notices"), notices(status, network));
  render(byID("tiles"), tiles(status, network));
  render(byID("version"), `brd ${status.version}, running for ${duration(status.uptime_s)}`);
}

/** @param {Network} network */
function tab(network) {
  const { tone, text } = healthOf(network);
  return h("a", { key: network.name, href: linkTo(network.name), "aria-current": network.name === state.network ? "page" : undefined },
    h("span.dot", { class: tone, role: "img", "aria-label": `${text}:`, title: text }), network.name);
}

/** @param {Status} status @param {Network} network */
function notices({ lan, servers = [], reload }, { faults = [], joining, thread, datasets }) {
  /** @param {string} tone @param {string} about @param {string | undefined} text */
  const notice = (tone, about, text) => text && h("p.notice", { class: tone }, h("strong", {}, about), h("span", {}, sentence(text)));
  return [
    faults.map((fault) => notice("bad", "Fault", fault)),
    notice("bad", "LAN", lan?.cause),
    servers.map((server) => notice("bad", server.address, server.fault)),
    notice("bad", "Reload", reload?.error),
    notice("warning", "Reload", reload?.needs_restart && `only a restart applies ${reload.needs_restart.join(", ")}`),
    lan?.warnings?.map((warning) => notice("warning", "LAN", warning)),
    joining && notice("warning", "Joining", dotted(`${joining.state} as EUI-64 ${joining.eui64}`, joining.cause)),
    thread?.other_partitions?.map((other) => notice("warning", `Partition ${other.partition_id}`, other.verdict)),
    datasets?.pending && notice("warning", "Pending", `a new dataset changes ${datasets.pending.changes?.join(", ") ?? "nothing"}`),
  ];
}

/** @param {Status} status @param {Network} network */
function tiles({ lan }, network) {
  /** @param {string} name @param {string | number} value @param {string} note */
  const tile = (name, value, note) => h("div.card", {}, h("dt", {}, name), h("dd.figure", {}, value), h("dd.note", { title: note }, note));
  const depth = Math.max(0, ...state.nodes.map((node) => node.hops ?? 0));
  const neighbours = state.nodes.filter((node) => node.link).length;
  return [
    tile("Nodes", network.nodes, dotted(`${neighbours} in range`, depth > 0 && plural(depth, "hop"))),
    tile("Channel", network.channel || "None", network.channel ? dotted(`PAN ${network.pan_id}`, network.secured ? "encrypted" : "open") : ""),
    tile("Radio", network.radio.ready ? "Ready" : "Not ready", printable(network.radio.device ?? "")),
    lan && tile("LAN", label(lan.state), dotted(lan.interface, plural(lan.routes?.length ?? 0, "route"))),
  ];
}
