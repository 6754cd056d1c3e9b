// The page's arithmetic. e2e/web_test.go drives the page itself.

import assert from "node:assert/strict";
import test from "node:test";

import { arrange } from "./page/layout.js";
import { members, shortNameOf, uplinkQualityOf } from "./page/mesh.js";
import { steps } from "./page/rates.js";

/** @import {Branch} from "./page/api.js" */

/** @param {string} id @param {Partial<Branch>} [more] @returns {Branch} */
const branch = (id, more) => ({ network: "mesh", id, addresses: [], last_seen_s: 0, ...more });

/** @param {number} size @param {(index: number) => number} parentOf -1 for none */
function mesh(size, parentOf) {
  const all = Array.from({ length: size }, (_, i) => branch(String(i), { children: [] }));
  return members(all.filter((node, i) => i === 0 || !all[parentOf(i)]?.children?.push(node)));
}

test("each node gets a place of its own within the map", () => {
  /** @type {Record<string, (index: number) => number>} */
  const shapes = { star: () => 0, line: (i) => i - 1, bush: (i) => Math.floor((i - 1) / 3), strays: (i) => (i % 2 ? 0 : -1) };
  for (const [name, parentOf] of Object.entries(shapes)) {
    for (const size of [0, 1, 2, 5, 13, 40, 200]) {
      for (const [width, height] of [[336, 440], [760, 540]]) {
        const places = [...arrange(mesh(size, parentOf), width, height).places.values()];
        const what = `a ${name} of ${size} in ${width}×${height}`;
        assert.equal(places.length, size, what);
        assert.ok(places.every(({ x, y }) => x > 0 && x < width && y > 0 && y < height), `${what} leaves the map`);
        assert.ok(places.every((a, i) => places.slice(0, i).every((b) => Math.hypot(a.x - b.x, a.y - b.y) > 4)), `${what} hides a node`);
      }
    }
  }
});

test("a link is coloured only by what was measured on it", () => {
  const strong = { rssi_dbm: -60, etx: 1 };
  const [, near, overheard, far, lossy] = members([branch("root", { self: true, children: [
    branch("near", { link: strong, children: [branch("overheard", { link: strong }), branch("far", { parent_link_quality: 1 })] }),
    branch("lossy", { link: { ...strong, etx: 2 } }),
  ] })]);
  assert.deepEqual([near, overheard, far, lossy].map(uplinkQualityOf), ["good", undefined, "poor", "fair"]);
});

test("a name cannot reorder or flood the map", () => {
  const [node] = members([branch("id", { names: [`a\u202eb${"x".repeat(60)}.local`] })]);
  assert.equal(shortNameOf(node), `a\ufffdb${"x".repeat(14)}…`);
});

test("rates stay right over uneven steps and a restart", () => {
  const idle = { frames_received: 0, packets_to_mesh: 0, packets_from_mesh: 0, errors: 0 };
  const readings = [[0, 100, 9], [2000, 110, 9], [2500, 120, 3], [6000, 150, 9], [8000, 4, 9]]
    .map(([time, sent, nodes]) => ({ ...idle, time, frames_sent: sent, nodes }));
  assert.deepEqual(steps(readings, 1500, 1000).map((step) => [step.to, step.frames_sent, step.nodes]), [[2000, 5, 9], [6000, 10, 3], [8000, 2, 9]]);
});
