// The dialog that lets a device in.

import * as api from "./api.js";
import { byID, h, render } from "./dom.js";
import { duration, foreign, sentence } from "./format.js";
import { shownNetwork, state } from "./state.js";
import { recall, remember } from "./storage.js";

/** @import {Network, Schemas} from "./api.js" */

const dialog = byID("joiner", HTMLDialogElement);
const form = byID("joiner-form", HTMLFormElement);
const code = byID("code", HTMLInputElement);
const device = byID("device", HTMLInputElement);
const tokenField = byID("token", HTMLInputElement);
const eventsShown = 6;

/** @type {Record<string, {tone?: string, text: string} | undefined>} */
const outcomes = {
  added: { text: "may join" },
  started: { text: "is trying its code" },
  connected: { text: "has the right code" },
  joined: { tone: "good", text: "has joined" },
  "wrong-code": { tone: "poor", text: "was refused: it has another code" },
  failed: { tone: "poor", text: "has failed to join" },
  expired: { tone: "fair", text: "may no longer join: the time is up" },
  removed: { text: "may no longer join" },
};

/** The token that the daemon last accepted. */
let token = recall("sessionStorage", "token");

byID("add").onclick = () => {
  const network = shownNetwork();
  if (!network) return;
  form.hidden = network.protocol !== "thread";
  tokenField.value = token;
  render(byID("joiner-advice"), form.hidden && advice(network));
  showError();
  show();
  dialog.showModal();
  updateJoiners();
};
byID("joiner-close").onclick = () => dialog.close();
dialog.onclose = () => form.reset();

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const text = code.value.trim();
  const isQR = text.includes("=") || text.startsWith("MT:");
  const who = isQR ? { qr: text } : { joiner: device.value.trim() || "any", code: text.toUpperCase() };
  const body = { ...who, lifetime_s: Number(byID("lifetime", HTMLSelectElement).value) };
  // A browser refuses to send any other character in a header.
  const offered = tokenField.value.trim().replace(/[^!-~]/g, "?");
  showError();
  if (await attempt(offered, api.commission(state.network, offered, "add", body))) code.value = device.value = "";
});

export async function updateJoiners() {
  if (dialog.open && !form.hidden && token) await attempt(token, api.commissioning(state.network, token));
}

/** Shows what comes of a request, and reports whether it succeeded. @param {string} offered @param {Promise<Schemas["Commissioning"]>} request */
async function attempt(offered, request) {
  let succeeded = true;
  try {
    show(await request);
    token = offered;
  } catch (error) {
    succeeded = false;
    showError(api.causeOf(error));
    if (error instanceof api.Refusal && error.status === 401 && token === offered) token = "";
  }
  remember("sessionStorage", "token", token);
  return succeeded;
}

/** @param {string} [cause] */
function showError(cause) {
  render(byID("joiner-error"), cause?.split("\n").map((line) => h("p.notice.bad", {}, h("span", {}, sentence(line)))));
}

/** @param {string} joiner */
const describe = (joiner) => (joiner === "any" ? "Any device with the code" : joiner);

/** @param {Schemas["Commissioning"]} [report] */
function show(report) {
  const { joiners = [], events = [], cause } = report ?? {};
  render(byID("joiner-entries"), joiners.length > 0 && [
    h("h3", {}, report?.state === "active" ? "Allowed now: switch the device on" : "Waiting for the network’s leader…"),
    h("ul.entries", {}, joiners.map(({ joiner, expires_in_s: left }) => {
      const remove = () => attempt(token, api.commission(state.network, token, "remove", { joiner }));
      return h("li", { key: joiner },
        h("span", {}, describe(joiner), h("span.note", {}, ` · ${duration(left)}\u00a0left`)),
        h("button", { type: "button", "aria-label": `Remove ${describe(joiner)}`, onclick: remove }, "Remove"));
    })),
  ]);
  render(byID("joiner-progress"),
    cause && h("p.notice.warning", {}, h("span", {}, sentence(cause))),
    events.length > 0 && h("h3", {}, "Progress"),
    events.length > 0 && h("ol.steps", {}, events.slice(-eventsShown).reverse().map((event) => {
      const outcome = outcomes[event.event] ?? { text: event.event };
      return h("li", { key: event.number },
        h("span.dot", { class: outcome.tone }),
        h("span", {}, `${event.joiner_id ?? describe(event.joiner)} ${outcome.text}`, event.detail && [": ", foreign(event.detail)]));
    })));
}

/** @param {string} text */
const shellWord = (text) => (/^[\w.-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

/** @param {Network} network */
function advice(network) {
  /** @param {string} name @param {import("./dom.js").Child} value */
  const fact = (name, value) => h("div", {}, h("dt", {}, name), h("dd", {}, value));
  return [
    h("p", {}, "This kind of network has no joining codes. Give the device these settings, and it joins by itself."),
    h("dl.facts", {},
      fact("Channel", network.channel),
      fact("PAN ID", network.pan_id),
      fact("Key", network.secured ? [h("code", {}, `sudo brd key --network ${shellWord(network.name)}`), " prints it."] : "None: the network is open.")),
  ];
}
