// The daemon's routes. Their types come from openapi.yaml.

/** @typedef {import("openapi").components["schemas"]} Schemas */
/** @typedef {Schemas["Status"]} Status */
/** @typedef {Schemas["Network"]} Network */
/** @typedef {Schemas["Branch"]} Branch */

/** Longer than the daemon waits for a ping. */
const patience = 12_000;

/** An answer that is an error. */
export class Refusal extends Error {
  /** @param {number} status @param {string} cause */
  constructor(status, cause) {
    super(cause);
    this.status = status;
  }
}

/**
 * @param {string} route
 * @param {Record<string, string>} query
 * @param {{body?: object, token?: string}} options
 */
async function call(route, query = {}, { body, token } = {}) {
  // A relative address works below a reverse proxy's prefix too.
  const response = await fetch(`brd/v1/${route}?${new URLSearchParams(query)}`, {
    method: body ? "POST" : "GET",
    body: body && JSON.stringify(body),
    headers: { ...(body && { "Content-Type": "application/json" }), ...(token && { Authorization: `Bearer ${token}` }) },
    signal: AbortSignal.timeout(patience),
  });
  if (response.ok) return response.json();
  const answer = await response.json().catch(() => ({}));
  throw new Refusal(response.status, answer.error ?? `the answer has status ${response.status}`);
}

/** Says for people why a call failed. @param {unknown} error */
export const causeOf = (error) => (error instanceof Refusal ? error.message : "brd does not answer");

/** @returns {Promise<Status>} */
export const status = () => call("status");

/** @param {string} network @param {boolean} quiet @returns {Promise<Branch[]>} */
export const topology = (network, quiet) => call("topology", { network, quiet: String(quiet) });

/** @param {string} network @param {number} minutes @returns {Promise<Schemas["Traffic"][]>} */
export const traffic = (network, minutes) => call("traffic", { network, minutes: String(minutes) });

/** @param {string} network @returns {Promise<Schemas["Event"][]>} */
export const events = (network) => call("events", { network });

/** @param {string} network @param {string} address @returns {Promise<Schemas["PingResult"]>} */
export const ping = (network, address) => call("ping", { network }, { body: { address } });

/** @param {string} network @param {string} token @returns {Promise<Schemas["Commissioning"]>} */
export const commissioning = (network, token) => call("commission", { network }, { token });

/**
 * @param {string} network
 * @param {string} token
 * @param {"add" | "remove"} action
 * @param {Schemas["CommissionRequest"]} body
 * @returns {Promise<Schemas["Commissioning"]>}
 */
export const commission = (network, token, action, body) => call(`commission/${action}`, { network }, { body, token });
