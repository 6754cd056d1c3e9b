// Places the nodes of a mesh in a box: as a tree where all have room for their names, and else in rings.

/** @import {Member} from "./mesh.js" */
/** @typedef {{x: number, y: number}} Point */
/** @typedef {"across" | "down" | "rings"} Shape */

/** What a node needs with its label below it, and the most that looks well. */
const least = { width: 104, height: 62 };
const most = { width: 230, height: 120 };
/** Loosening compares all pairs, which takes too long beyond this many nodes. */
const mostLoosened = 600;

/**
 * @param {Member[]} nodes
 * @param {number} width
 * @param {number} height
 * @returns {{shape: Shape, places: Map<Member, Point>}}
 */
export function arrange(nodes, width, height) {
  const even = spread(nodes, () => 1);
  const columns = { across: even.levels, down: even.breadth };
  const rows = { across: even.breadth, down: even.levels };
  /** @param {"across" | "down"} shape */
  const room = (shape) => Math.min(width / columns[shape] / least.width, height / rows[shape] / least.height);
  const preferred = width > height ? "across" : "down";
  const best = room(preferred) >= 1 ? preferred : room("across") > room("down") ? "across" : "down";
  if (room(best) < 0.9) return { shape: "rings", places: rings(nodes, width, height) };

  const cell = { width: Math.min(width / columns[best], most.width), height: Math.min(height / rows[best], most.height) };
  const labelShare = best === "across" ? 6 : 0;
  const places = new Map();
  for (const [node, { depth, position }] of even.slots) {
    const [column, row] = best === "across" ? [depth + 0.5, position] : [position, depth + 0.5];
    places.set(node, {
      x: width / 2 + (column - columns[best] / 2) * cell.width,
      y: height / 2 + (row - rows[best] / 2) * cell.height - labelShare,
    });
  }
  return { shape: best, places };
}

/** @param {Member[]} nodes @param {number} width @param {number} height */
function rings(nodes, width, height) {
  // The first ring is wide, as its links are the measured ones.
  const radius = (/** @type {number} */ depth) => (depth === 0 ? 0 : depth + Math.min(nodes.length / 150, 1));
  // An outer ring is longer, so a leaf there needs a smaller angle.
  const { slots, breadth } = spread(nodes, (depth) => 1 / Math.max(radius(depth), 1));
  const points = [...slots].map(([node, { depth, position }]) => {
    const angle = (2 * Math.PI * position) / breadth;
    return { node, x: radius(depth) * Math.cos(angle), y: radius(depth) * Math.sin(angle) };
  });
  const fitX = fitting(points.map((point) => point.x), width, Math.min(56, width / 14));
  const fitY = fitting(points.map((point) => point.y), height, 36);
  const places = new Map(points.map(({ node, x, y }) => [node, { x: fitX(x), y: fitY(y) }]));
  if (nodes.length <= mostLoosened) loosen([...places.values()], Math.min(0.4 * Math.sqrt((width * height) / nodes.length), 40), width, height);
  return places;
}

/** Pushes apart the points that are nearer than gap. @param {Point[]} points @param {number} gap @param {number} width @param {number} height */
function loosen(points, gap, width, height) {
  for (let round = 0; round < 12; round++) {
    for (const [i, a] of points.entries()) {
      for (let j = 0; j < i; j++) {
        const b = points[j];
        // A nudge to alternate sides lets a full ring fold into two rows.
        const [dx, dy] = [a.x - b.x + (i % 2) - 0.5, a.y - b.y + (i % 2) - 0.5];
        if (dx * dx + dy * dy >= gap * gap) continue;
        const push = (gap / (Math.hypot(dx, dy) || 1) - 1) / 2;
        [a.x, a.y, b.x, b.y] = [a.x + dx * push, a.y + dy * push, b.x - dx * push, b.y - dy * push];
      }
    }
  }
  for (const point of points) {
    point.x = Math.max(gap / 2, Math.min(point.x, width - gap / 2));
    point.y = Math.max(gap / 2, Math.min(point.y, height - gap / 2));
  }
}

/** Returns the function that stretches values over a length. @param {number[]} values @param {number} length @param {number} margin */
function fitting(values, length, margin) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const scale = (length - 2 * margin) / Math.max(high - low, 1);
  return (/** @type {number} */ value) => length / 2 + (value - (low + high) / 2) * scale;
}

/**
 * Sets the leaves side by side, and each other node amid those below it.
 * @param {Member[]} nodes
 * @param {(depth: number) => number} leafBreadth
 */
function spread(nodes, leafBreadth) {
  /** @type {Map<Member, {depth: number, position: number}>} */
  const slots = new Map();
  let breadth = 0;
  let levels = 0;
  /** @param {Member} node @param {Member[]} below @param {number} depth @returns {number} */
  const place = (node, below, depth) => {
    const positions = below.map((child) => place(child, child.below, depth + 1));
    if (below.length === 0) {
      positions.push(breadth + leafBreadth(depth) / 2);
      breadth += leafBreadth(depth);
    }
    const position = (positions[0] + positions[positions.length - 1]) / 2;
    slots.set(node, { depth, position });
    levels = Math.max(levels, depth + 1);
    return position;
  };
  // Nodes whose place is unknown stand beside the first hop, without a line.
  const [root, ...strays] = nodes.filter((node) => !node.above).sort((a, b) => b.descendants - a.descendants);
  if (root) place(root, [...root.below, ...strays], 0);
  return { slots, breadth, levels };
}
