// Turns totals over time into the points of a chart.

/** @typedef {Omit<import("./api.js").Schemas["Sample"], "age_ms">} Totals */
/** @typedef {Totals & {time: number}} Reading */
/** @typedef {Totals & {from: number, to: number}} Step */

/** @type {(keyof Totals)[]} */
const counters = ["frames_sent", "frames_received", "packets_to_mesh", "packets_from_mesh", "errors"];

/**
 * Returns the mean rate over each step of at least `shortest`, and the fewest nodes in it.
 * @param {Reading[]} readings the oldest first
 * @param {number} shortest in milliseconds
 * @param {number} unit the milliseconds that a rate is for
 */
export function steps(readings, shortest, unit) {
  /** @type {Step[]} */
  const all = [];
  let start = 0;
  readings.forEach((reading, end) => {
    const [from, to] = [readings[start].time, reading.time];
    if (to - from < shortest) return;
    const within = readings.slice(start + 1, end + 1);
    const step = { ...reading, from, to, nodes: Math.min(...within.map((each) => each.nodes)) };
    for (const name of counters) {
      // A total that falls has started again from zero.
      const rises = within.map((each, i) => (each[name] < readings[start + i][name] ? each[name] : each[name] - readings[start + i][name]));
      step[name] = (rises.reduce((sum, rise) => sum + rise) * unit) / (to - from);
    }
    all.push(step);
    start = end;
  });
  return all;
}

/** Returns the next round number that is not below value, and whose half is whole. @param {number} value */
export function ceiling(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return power * ([2, 4, 6, 8, 10].find((factor) => factor * power >= value) ?? 10);
}
