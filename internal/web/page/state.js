// What the parts of the page share. The address after # holds the network and the node, so a link can name both.

/** @import {Schemas, Status} from "./api.js" */
/** @import {Member} from "./mesh.js" */

export const state = {
  /** @type {Status | undefined} */
  status: undefined,
  /** The network that the rest is about. */
  network: "",
  /** @type {Member[]} */
  nodes: [],
  /** @type {Schemas["Event"][]} */
  events: [],
  search: "",
};

/** @type {(() => void)[]} */
const painters = [];

/** @param {() => void} paint */
export function onChange(paint) {
  painters.push(paint);
}

/** Draws the page anew. */
export function changed() {
  if (shownNetwork()) for (const paint of painters) paint();
}

/** @param {"network" | "node"} name */
export const wanted = (name) => new URLSearchParams(location.hash.slice(1)).get(name);

export const shownNetwork = () => state.status?.networks.find((network) => network.name === state.network);

export const selectedNode = () => state.nodes.find((node) => node.id === wanted("node"));

/** @param {string} network @param {Member} [node] */
export const linkTo = (network, node) => `#${new URLSearchParams({ network, ...(node && { node: node.id }) })}`;

/** @param {Member} [node] */
export function select(node) {
  history.replaceState(null, "", linkTo(state.network, node));
  changed();
}
