// The topology map. Zooming moves the nodes apart, and more labels find room.

import { Camera, distance } from "./camera.js";
import { byID, h, render } from "./dom.js";
import { dotted, plural } from "./format.js";
import { labels } from "./labels.js";
import { arrange } from "./layout.js";
import { matches, nameOf, pathOf, uplinkOf, uplinkQualityOf } from "./mesh.js";
import { select, selectedNode, state } from "./state.js";

/** @import {Point, Shape} from "./layout.js" */
/** @import {Member} from "./mesh.js" */

const map = byID("map", SVGSVGElement);
const camera = new Camera(map, drawSoon);
/** How far from a node a finger may land. */
const reach = 24;

/** @type {Map<Member, Point>} */
let points = new Map();
let frame = 0;
let layout = { nodes: state.nodes, width: 0, height: 0, ...arrange([], 0, 0) };

byID("zoom-in").onclick = () => camera.zoomBy(1.6, pointOfSelection());
byID("zoom-out").onclick = () => camera.zoomBy(1 / 1.6);
byID("zoom-fit").onclick = () => camera.zoomBy(0);
map.addEventListener("click", (event) => {
  if (camera.dragged) return;
  const at = camera.pointOf(event);
  const near = [...points].filter(([, point]) => distance(point, at) < reach);
  select(near.sort((a, b) => distance(a[1], at) - distance(b[1], at))[0]?.[0]);
});

function pointOfSelection() {
  const node = selectedNode();
  return node && points.get(node);
}

function drawSoon() {
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(drawMap);
}

export function drawMap() {
  const { nodes, search } = state;
  map.classList.toggle("crowded", nodes.length > 12);
  map.classList.toggle("zoomed", camera.zoom > 1);
  map.setAttribute("aria-label", `Map of ${plural(nodes.length, "node")}. The list of nodes has the same facts.`);
  const [width, height] = [map.clientWidth, map.clientHeight];
  if (layout.nodes !== nodes || layout.width !== width || layout.height !== height) layout = { nodes, width, height, ...arrange(nodes, width, height) };
  const { shape, places } = layout;
  points = new Map([...places].map(([node, place]) => [node, camera.project(place)]));

  const selected = selectedNode();
  const path = pathOf(selected);
  const spacing = Math.sqrt((width * height) / Math.max(nodes.length, 1)) * camera.zoom;
  const radius = Math.max(3, Math.min(spacing / 11, shape === "rings" ? 8 : 10));
  const found = new Set(nodes.filter((node) => matches(node, search)));
  /** @param {Member} node */
  const radiusOf = (node) => (node.self ? radius + 4 : radius);
  /** @param {Member} node */
  const importance = (node) => (node === selected ? Infinity : node.self ? nodes.length : node.descendants);
  const named = nodes.filter((node) => found.has(node) || node === selected).sort((a, b) => importance(b) - importance(a));

  render(map,
    h("g", { key: "links" }, nodes.map((node) => link(node, shape, path.includes(node)))),
    h("g", { key: "nodes" }, [...points].map(([node, point]) => mark(node, point, radiusOf(node), node === selected, found.has(node)))),
    h("g", { key: "labels" }, labels(named, { points, radiusOf, selected, shape, width, height, isSearch: search !== "" })),
    nodes.length < 2 && h("text.empty", { x: width / 2, y: height / 2 + 80 * nodes.length }, nodes.length ? "No other node has joined yet." : "The network is not running."));
  render(byID("legend"), legend(nodes));
}

/** @param {Member} node */
const linkKind = (node) => uplinkQualityOf(node) ?? (node.indirect ? "indirect" : "unmeasured");

/** @param {Member} node @param {Shape} shape @param {boolean} onPath */
function link(node, shape, onPath) {
  const [from, to] = [node.above && points.get(node.above), points.get(node)];
  if (!from || !to) return undefined;
  const middle = { x: (from.x + to.x) / 2, y: (from.y + to.y) / 2 };
  const bend = { across: `C${middle.x},${from.y} ${middle.x},${to.y}`, down: `C${from.x},${middle.y} ${to.x},${middle.y}`, rings: "L" }[shape];
  const d = `M${from.x},${from.y}${bend} ${to.x},${to.y}`;
  return h("g", { key: node.id }, onPath && h("path.trail", { key: "trail", d }), h("path.link", { class: `${linkKind(node)}${uplinkOf(node) ? "" : " far"}`, d }));
}

/** @param {Member} node */
const isEndDevice = (node) => node.role?.endsWith("child") ?? false;

/** @param {Member} node @param {Point} point @param {number} radius @param {boolean} isSelected @param {boolean} isFound */
function mark(node, { x, y }, radius, isSelected, isFound) {
  const classes = [node.self && "self", isEndDevice(node) && "end", !isFound && "faded"].filter(Boolean).join(" ");
  return h("g.node", { key: node.id, class: classes, transform: `translate(${x} ${y})` },
    h("title", {}, dotted(nameOf(node), node.role, node.ranges?.join(" "))),
    isSelected && h("circle.halo", { key: "halo", r: radius + 5 }),
    node.self ? h("rect.body", { x: -radius, y: -radius, width: 2 * radius, height: 2 * radius, rx: radius / 2.5 }) : h("circle.body", { r: radius }));
}

/** @param {Member[]} nodes */
function legend(nodes) {
  /** @param {import("./dom.js").View} drawing @param {string} text */
  const item = (drawing, text) => h("li", {}, h("svg", { width: 24, height: 12, "aria-hidden": true }, drawing), text);
  /** @param {string} kind @param {string} text */
  const line = (kind, text) => item(h("path.link", { class: kind, d: "M2,6H22" }), text);
  return [
    line("good", "Good"), line("fair", "Fair"), line("poor", "Poor"),
    nodes.some((node) => node.above && linkKind(node) === "unmeasured") && line("unmeasured", "Not measured"),
    nodes.some((node) => linkKind(node) === "indirect") && line("indirect", "Parent unknown"),
    nodes.some(isEndDevice) && item(h("g.node.end", {}, h("circle.body", { cx: 16, cy: 6, r: 4.5 })), "End device"),
  ];
}
