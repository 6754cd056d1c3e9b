// The charts. The daemon has a reading for each minute; the live ones are this page's own.

import * as api from "./api.js";
import { chart } from "./chart.js";
import { byID, h, render } from "./dom.js";
import { steps } from "./rates.js";
import { state } from "./state.js";

/** @import {Reading} from "./rates.js" */

const second = 1000;
const minute = 60 * second;
const mostPoints = 150;
const live = { name: "Live", length: 3 * minute, least: 20 * second, step: 1.5 * second, unit: second, per: "per second" };
const hour = { name: "1 hour", length: 60 * minute, least: 10 * minute, step: 0.5 * minute, unit: minute, per: "per minute" };
const day = { name: "24 hours", length: 1440 * minute, least: 10 * minute, step: 0.5 * minute, unit: minute, per: "per minute" };

/** @type {Map<string, {live: Reading[], past: Reading[], errors: Record<string, number>}>} */
const records = new Map();
/** @type {typeof live | undefined} */
let chosen;
/** @type {number | undefined} */
let pointedTime;

/** @param {string} network */
export async function updateTraffic(network) {
  const record = records.get(network) ?? { live: [], past: [], errors: {} };
  const isPastDue = Date.now() - (record.past.at(-1)?.time ?? 0) > minute;
  const [{ samples, errors }] = await api.traffic(network, isPastDue ? day.length / minute : 0);
  const now = Date.now();
  const readings = samples.map((sample) => ({ ...sample, time: now - sample.age_ms }));
  records.set(network, {
    live: [...record.live.filter((reading) => reading.time > now - live.length && reading.time < now), ...readings.slice(-1)],
    past: isPastDue ? readings : record.past,
    errors,
  });
  // A daemon that has just started has no past to show.
  chosen ??= readings.length > 10 ? hour : live;
}

export function drawTraffic() {
  const [record, span] = [records.get(state.network), chosen];
  if (!record || !span) return;
  render(byID("spans"), [live, hour, day].map((each) => {
    const choose = () => {
      chosen = each;
      drawTraffic();
    };
    return h("button", { type: "button", "aria-pressed": each === span, onclick: choose }, each.name);
  }));

  const to = record.live[record.live.length - 1].time;
  const readings = span === live ? record.live : [...record.past.slice(0, -1), ...record.live.slice(-1)];
  // A chart fills its width early on, and then grows to its full span.
  const from = Math.max(Math.min(readings[0].time, to - span.least), to - span.length);
  const shown = steps(readings, Math.max(span.step, (to - from) / mostPoints), span.unit).filter((step) => step.to > from);
  const charts = byID("charts");
  /** @type {import("./chart.js").Frame} */
  const frame = {
    steps: shown, from, to,
    width: parseFloat(getComputedStyle(charts).gridTemplateColumns),
    pointed: shown.find((step) => step.to + (step.to - step.from) / 2 >= (pointedTime ?? NaN)),
    point: (time) => {
      pointedTime = time;
      drawTraffic();
    },
  };
  render(charts,
    chart("Radio frames", span.per, [{ name: "sent", field: "frames_sent", tone: "first" }, { name: "received", field: "frames_received", tone: "second" }], frame),
    chart("IPv6 packets", span.per, [{ name: "to the mesh", field: "packets_to_mesh", tone: "first" }, { name: "from it", field: "packets_from_mesh", tone: "second" }], frame),
    chart("Drops and errors", span.per, [{ name: "of all causes", field: "errors", tone: "poor" }], frame),
    chart("Nodes", "", [{ name: "with a route", field: "nodes", tone: "good" }], frame));

  const causes = Object.entries(record.errors).sort((a, b) => b[1] - a[1]);
  render(byID("causes"),
    h("span.note", {}, causes.length > 0 ? "Drops and errors since the start:" : "No drops or errors since the start."),
    causes.map(([name, count]) => h("span.tag", { key: name }, h("span.mono", {}, name), " ", h("b", {}, count.toLocaleString("en")))));
}
