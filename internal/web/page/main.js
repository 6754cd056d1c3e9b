// Asks the daemon again and again while somebody looks, and has each part drawn.

import * as api from "./api.js";
import { drawDetails } from "./details.js";
import { byID, h, render } from "./dom.js";
import { drawEvents } from "./events.js";
import { clock, sentence } from "./format.js";
import { updateJoiners } from "./joiner.js";
import { drawList } from "./list.js";
import { drawMap } from "./map.js";
import { members } from "./mesh.js";
import { drawOverview } from "./overview.js";
import { changed, onChange, state, wanted } from "./state.js";
import "./theme.js";
import { drawTraffic, updateTraffic } from "./traffic.js";

const pause = 2000;
/** A Thread mesh is asked about itself only this often, as that takes airtime. */
const surveyPause = 120_000;

/** @type {Map<string, number>} */
const surveyed = new Map();
let answeredAt = 0;
let timer = 0;
let updating = false;

async function update() {
  const status = await api.status();
  const network = (status.networks.find((each) => each.name === wanted("network")) ?? status.networks[0]).name;
  const quiet = performance.now() - (surveyed.get(network) ?? -Infinity) < surveyPause;
  const [trees, events] = await Promise.all([api.topology(network, quiet), api.events(network), updateTraffic(network)]);
  if (!quiet) surveyed.set(network, performance.now());
  Object.assign(state, { status, network, nodes: members(trees), events });
  await updateJoiners();
}

/** @param {string} [cause] */
function showConnection(cause) {
  const since = answeredAt ? ` What you see is from ${clock(answeredAt, true)}.` : "";
  render(byID("connection"), cause && h("p.notice.bad", {}, h("span", {}, sentence(cause), `.${since} Trying again…`)));
  byID("content").hidden = !answeredAt;
  byID("content").classList.toggle("stale", Boolean(cause));
}

async function poll() {
  clearTimeout(timer);
  if (updating || (document.hidden && answeredAt)) return;
  const asked = wanted("network");
  updating = true;
  try {
    await update();
    answeredAt = Date.now();
    showConnection();
  } catch (error) {
    showConnection(api.causeOf(error));
  }
  updating = false;
  timer = window.setTimeout(poll, asked === wanted("network") ? pause : 0);
  changed();
}

for (const draw of [drawOverview, drawMap, drawDetails, drawTraffic, drawList, drawEvents]) onChange(draw);
addEventListener("resize", changed);
addEventListener("hashchange", poll);
document.addEventListener("visibilitychange", poll);
poll();
