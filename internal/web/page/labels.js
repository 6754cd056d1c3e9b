// The texts on the map. Each stands where it covers no node and no earlier text, or is left out.

import { h } from "./dom.js";
import { shortNameOf, uplinkOf } from "./mesh.js";

/** @import {Point, Shape} from "./layout.js" */
/** @import {Member} from "./mesh.js" */
/** @typedef {{left: number, right: number, top: number, bottom: number}} Box */
/** @typedef {"below" | "above" | "right" | "left"} Side */
/**
 * @typedef {object} Scene
 * @property {Map<Member, Point>} points
 * @property {(node: Member) => number} radiusOf
 * @property {Member | undefined} selected
 * @property {Shape} shape
 * @property {number} width
 * @property {number} height
 * @property {boolean} isSearch
 */

const letterWidth = 7;
const lineHeight = 14;
const widthForSignal = 150;
/** Each label is tried against all nodes, which takes too long beyond this many. */
const mostLabels = 250;
/** With fewer square pixels than this for each node, labels would hide the lines. */
const areaForLabel = 5000;

/** @type {Record<string, string | undefined>} */
const notableRoles = { leader: "leader", "sleepy-child": "sleepy" };

/** @param {Member[]} nodes the most important first @param {Scene} scene */
export function labels(nodes, scene) {
  const { points, selected, shape, width, height } = scene;
  const view = { left: 0, top: 0, right: width, bottom: height };
  /** @param {Member} node @param {number} [margin] */
  const boxOf = (node, margin = 0) => {
    const [{ x, y }, r] = [/** @type {Point} */ (points.get(node)), scene.radiusOf(node) + margin];
    return { left: x - r, right: x + r, top: y - r, bottom: y + r };
  };
  const taken = [...points.keys()].map((node) => boxOf(node)).filter((box) => overlap(box, view));
  const isCrowded = (width * height) / taken.length < areaForLabel && !scene.isSearch;
  const shown = nodes.filter((node) => overlap(boxOf(node), view) && (!isCrowded || node === selected)).slice(0, mostLabels);

  /** @param {Member} node @param {Side[]} sides @param {(string | undefined)[]} texts a name, and what stands below it @param {boolean} [insist] */
  const place = (node, sides, texts, insist) => {
    const lines = texts.flatMap((text, i) => (text ? [{ text, tag: i === 0 ? "text.name" : "text.aside" }] : []));
    const size = { x: Math.max(...lines.map((line) => line.text.length)) * letterWidth, y: lines.length * lineHeight };
    const spots = sides.map((side) => ({ side, ...beside(boxOf(node, node === selected ? 8 : 4), side, size, width) }))
      .filter((box) => box.left >= 0 && box.top >= 0 && box.right <= width && box.bottom <= height);
    const spot = spots.find((box) => !taken.some((other) => overlap(box, other))) ?? (insist ? spots[0] : undefined);
    if (!spot) return undefined;
    taken.push(spot);
    const [x, anchor] = spot.side === "right" ? [spot.left, "start"] : spot.side === "left" ? [spot.right, "end"] : [spot.left + size.x / 2, "middle"];
    return h("g", { "text-anchor": anchor },
      insist && isCrowded && h("rect.plate", { x: spot.left - 4, y: spot.top - 2, width: size.x + 8, height: size.y + 4, rx: 5 }),
      lines.map(({ text, tag }, i) => h(tag, { x, y: spot.top + 11 + i * lineHeight }, text)));
  };

  const names = shown.map((node) =>
    place(node, sidesOf(node, scene), [shortNameOf(node), node.ranges?.[0] ?? notableRoles[node.role ?? ""]], node === selected));
  // Between close nodes, nobody could tell whose figure it is.
  const hasRoom = shape === "across" || (shape === "down" && shown.filter(uplinkOf).length * widthForSignal < width);
  const signals = !hasRoom ? [] : shown.map((node) => {
    const link = uplinkOf(node);
    return link && place(node, [shape === "across" ? "above" : "left"], [undefined, `${link.rssi_dbm} dBm`]);
  });
  return [names, signals];
}

/** Orders the sides of a node by how far they are from its links. @param {Member} node @param {Scene} scene @returns {Side[]} */
function sidesOf(node, { points, shape }) {
  if (shape === "across") return ["below", "above", "right", "left"];
  if (shape === "down") return !node.above ? ["above", "right"] : node.below.length > 0 ? ["right", "left", "below"] : ["below", "right", "left"];
  const own = /** @type {Point} */ (points.get(node));
  const links = [node.above, ...node.below].flatMap((other) => (other && points.get(other)) ?? []).map(({ x, y }) => Math.atan2(y - own.y, x - own.x));
  const angles = { below: Math.PI / 2, above: -Math.PI / 2, right: 0, left: Math.PI };
  /** @param {Side} side */
  const nearness = (side) => Math.max(-1, ...links.map((angle) => Math.cos(angle - angles[side])));
  return /** @type {Side[]} */ (Object.keys(angles)).sort((a, b) => nearness(a) - nearness(b));
}

/** @param {Box} box @param {Side} side @param {Point} size @param {number} width of the map @returns {Box} */
function beside(box, side, size, width) {
  const centred = Math.max(0, Math.min((box.left + box.right - size.x) / 2, width - size.x));
  const level = (box.top + box.bottom - size.y) / 2;
  const [left, top] = { below: [centred, box.bottom], above: [centred, box.top - size.y], right: [box.right, level], left: [box.left - size.x, level] }[side];
  return { left, top, right: left + size.x, bottom: top + size.y };
}

/** @param {Box} a @param {Box} b */
const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
