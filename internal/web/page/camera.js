// Zooming and panning of the map, by buttons, dragging, pinching, and the wheel with Ctrl.

/** @import {Point} from "./layout.js" */

const closest = 24;
/** A pointer that moves less than this clicks. */
const slack = 5;

export class Camera {
  zoom = 1;
  #offset = { x: 0, y: 0 };
  /** @type {Map<number, Point>} */
  #pointers = new Map();
  #travelled = 0;
  #element;
  #moved;

  /** @param {SVGSVGElement} element @param {() => void} moved */
  constructor(element, moved) {
    this.#element = element;
    this.#moved = moved;
    element.addEventListener("pointerdown", (event) => {
      this.#travelled = 0;
      this.#pointers.set(event.pointerId, this.pointOf(event));
    });
    addEventListener("pointermove", (event) => this.#drag(event));
    addEventListener("pointerup", (event) => this.#pointers.delete(event.pointerId));
    addEventListener("pointercancel", (event) => this.#pointers.delete(event.pointerId));
    element.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      this.zoomBy(Math.exp(-Math.max(-40, Math.min(event.deltaY, 40)) / 100), this.pointOf(event));
    }, { passive: false });
  }

  /** Whether the latest press was a drag, and so no click. */
  get dragged() {
    return this.#travelled > slack;
  }

  /** @param {MouseEvent} event @returns {Point} */
  pointOf(event) {
    const { left, top } = this.#element.getBoundingClientRect();
    return { x: event.clientX - left, y: event.clientY - top };
  }

  /** @param {Point} place @returns {Point} */
  project({ x, y }) {
    return { x: x * this.zoom + this.#offset.x, y: y * this.zoom + this.#offset.y };
  }

  /** @param {number} factor @param {Point} [fixed] the point that stays where it is */
  zoomBy(factor, fixed = { x: this.#element.clientWidth / 2, y: this.#element.clientHeight / 2 }) {
    const zoom = Math.max(1, Math.min(this.zoom * factor, closest));
    const growth = zoom / this.zoom - 1;
    this.zoom = zoom;
    this.panBy((this.#offset.x - fixed.x) * growth, (this.#offset.y - fixed.y) * growth);
  }

  /** @param {number} x @param {number} y */
  panBy(x, y) {
    /** @param {number} offset @param {number} length */
    const within = (offset, length) => Math.max(length * (1 - this.zoom), Math.min(offset, 0));
    this.#offset = { x: within(this.#offset.x + x, this.#element.clientWidth), y: within(this.#offset.y + y, this.#element.clientHeight) };
    this.#moved();
  }

  /** @param {PointerEvent} event */
  #drag(event) {
    const from = this.#pointers.get(event.pointerId);
    if (!from) return;
    const to = this.pointOf(event);
    const other = [...this.#pointers.values()].find((point) => point !== from);
    this.#pointers.set(event.pointerId, to);
    this.#travelled += distance(from, to);
    if (other) this.zoomBy(Math.max(distance(to, other), 1) / Math.max(distance(from, other), 1), other);
    else this.panBy(to.x - from.x, to.y - from.y);
  }
}

/** @param {Point} a @param {Point} b */
export const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);
