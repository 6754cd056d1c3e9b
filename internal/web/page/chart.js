// One chart of lines over time.

import { h } from "./dom.js";
import { amount, clock } from "./format.js";
import { ceiling } from "./rates.js";

/** @import {Step, Totals} from "./rates.js" */
/** @typedef {{name: string, field: keyof Totals, tone: string}} Line */
/**
 * @typedef {object} Frame what all charts share
 * @property {Step[]} steps
 * @property {number} from
 * @property {number} to
 * @property {number} width
 * @property {Step | undefined} pointed
 * @property {(time?: number) => void} point
 */

const height = 132;
const plot = { left: 34, top: 8, bottom: height - 22 };
/** Below this span, the axis shows seconds. */
const shortSpan = 600_000;

/** @param {string} title @param {string} unit @param {Line[]} lines @param {Frame} frame */
export function chart(title, unit, lines, { steps, from, to, width, pointed, point }) {
  const peak = Math.max(0, ...lines.flatMap((line) => steps.map((step) => step[line.field])));
  const top = ceiling(peak * 1.02);
  // A second line hangs below the axis, as the two directions are often equal and would cover each other.
  const bottom = lines.length > 1 ? -top : 0;
  const right = width - 4;
  /** @param {number} time */
  const x = (time) => plot.left + ((right - plot.left) * Math.max(time - from, 0)) / (to - from);
  /** @param {number} value */
  const y = (value) => plot.top + ((plot.bottom - plot.top) * (top - value)) / (top - bottom);
  /** @param {PointerEvent & {currentTarget: Element}} event */
  const onPointer = (event) => point(from + ((event.clientX - event.currentTarget.getBoundingClientRect().left - plot.left) / (right - plot.left)) * (to - from));
  const shown = pointed ?? steps.at(-1);
  const withSeconds = to - from < shortSpan;

  /** @param {Line} line @param {number} index */
  const draw = ({ field, tone }, index) => {
    const level = (/** @type {Step} */ step) => y(index ? -step[field] : step[field]).toFixed(1);
    const start = x(steps[0].from);
    const d = `M${start},${level(steps[0])}${steps.map((step) => `L${x(step.to).toFixed(1)},${level(step)}`).join("")}`;
    return h("g", { class: tone },
      h("path.area", { d: `${d}V${y(0)}H${start}Z` }),
      h("path.line", { d }),
      shown && h("circle", { cx: x(shown.to), cy: level(shown), r: 3 }));
  };

  return h("figure.chart", {},
    h("figcaption", {},
      h("h3", {}, title, " ", h("span.note", {}, unit)),
      h("div.readings", {}, lines.map((line) =>
        h("span", {}, h("span.dot", { class: line.tone }), h("b", {}, shown ? amount(shown[line.field]) : "–"), ` ${line.name}`)))),
    h("svg", {
      height, role: "img", "aria-label": `${title} since ${clock(from)}: at most ${amount(peak)} ${unit}`,
      onpointermove: onPointer, onpointerdown: onPointer, onpointerleave: () => point(),
    },
    h("g.axes", { key: "axes" },
      [bottom, (top + bottom) / 2, top].map((value) => [
        h("path", { d: `M${plot.left},${y(value)}H${right}` }),
        h("text", { x: plot.left - 6, y: y(value) + 4, "text-anchor": "end" }, amount(Math.abs(value))),
      ]),
      pointed ? [
        h("path.cursor", { d: `M${x(pointed.to)},${plot.top}V${plot.bottom}` }),
        h("text", { x: Math.min(x(pointed.to), right - 22), y: height - 4, "text-anchor": "middle" }, clock(pointed.to, withSeconds)),
      ] : [
        h("text", { x: plot.left, y: height - 4 }, clock(from, withSeconds)),
        h("text", { x: right, y: height - 4, "text-anchor": "end" }, "now"),
      ]),
    steps.length > 0 && lines.map(draw)));
}
