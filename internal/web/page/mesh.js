// What the page makes of the daemon's list of nodes.

import { printable } from "./format.js";

/** @import {Branch, Schemas} from "./api.js" */
/** @typedef {Branch & {above?: Member, below: Member[], descendants: number}} Member */
/** @typedef {"good" | "fair" | "poor"} Quality */

/** Lists the nodes of some trees, each before those below it. @param {Branch[]} trees */
export function members(trees) {
  /** @type {Member[]} */
  const all = [];
  /** @param {Branch} branch @param {Member} [above] */
  const add = (branch, above) => {
    /** @type {Member} */
    const member = { ...branch, above, below: [], descendants: 0 };
    const listed = all.push(member);
    member.below = (branch.children ?? []).map((child) => add(child, member));
    member.descendants = all.length - listed;
    return member;
  };
  for (const tree of trees) add(tree);
  return all;
}

/** @param {Member} node */
export const nameOf = (node) => (node.self ? "This host" : printable(node.names?.[0]?.replace(/\.local$/, "") ?? node.id));

/** Is nameOf, short enough for the map. Of a generated name only the end tells nodes apart. @param {Member} node */
export function shortNameOf(node) {
  const longest = 18;
  const name = nameOf(node);
  if (name === node.id || /^node-[0-9a-f]{16}$/.test(name)) return node.id.length > 8 ? `…${node.id.slice(-5)}` : node.id;
  const letters = [...name];
  return letters.length > longest ? `${letters.slice(0, longest - 1).join("")}…` : name;
}

/** Prefers an address that the LAN can reach. @param {Member} node @returns {string | undefined} */
export const addressOf = (node) => node.addresses.find((address) => !address.startsWith("fe80:")) ?? node.addresses[0];

/** @param {Schemas["Link"]} link @returns {Quality} */
export function qualityOf({ rssi_dbm: rssi, etx }) {
  if (rssi < -90 || etx >= 2.5) return "poor";
  return rssi < -80 || etx >= 1.5 ? "fair" : "good";
}

/** Returns the link to the node above. This host can measure only its own links. @param {Member} node */
export function uplinkOf(node) {
  if (node.self) return node.above?.link;
  return node.above?.self ? node.link : undefined;
}

/** @param {Member} node @returns {Quality | undefined} */
export function uplinkQualityOf(node) {
  const uplink = uplinkOf(node);
  return uplink ? qualityOf(uplink) : /** @type {const} */ ([undefined, "poor", "fair", "good"])[node.parent_link_quality ?? 0];
}

/** Lists the node and all above it. @param {Member | undefined} node @returns {Member[]} */
export const pathOf = (node) => (node ? [node, ...pathOf(node.above)] : []);

/** Reports whether the node has each word of a search. @param {Member} node @param {string} search */
export function matches(node, search) {
  const services = (node.services ?? []).flatMap((service) => [service.instance, service.type]);
  const text = [nameOf(node), node.id, node.id.replaceAll(":", ""), node.names, node.addresses, node.ranges, node.role, node.rloc16, services];
  const known = text.flat().join(" ").toLowerCase();
  return search.toLowerCase().split(/\s+/).every((word) => known.includes(word));
}

/** Reads an MHCL range such as "0001-00ff". @param {string} text */
export function parseRange(text) {
  const [first, last = first] = text.split("-").map((hex) => parseInt(hex, 16));
  return { first, size: last - first + 1 };
}
