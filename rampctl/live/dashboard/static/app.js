// Asks the server for news, and says plainly when there is none.

import { showSite } from "./site.js";
import { byUrgency, showList } from "./site_list.js";
import { number, span, write } from "./words.js";

const PAUSE_MS = 700;
const PATIENCE_MS = 5000;

const byId = (id) => document.getElementById(id);
const state = { overview: null, site: null, firstSeen: null, answeredAt: performance.now(), lost: false };
const chosen = () => location.hash.slice(1) || state.firstSeen;

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (response.status === 404) return null;
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response.json();
}

async function refresh() {
  try {
    const overview = await get("api/sites");
    const known = (id) => overview.sites.some((site) => site.id === id);
    if (!known(state.firstSeen)) {
      const sorted = byUrgency(overview.sites);
      state.firstSeen = (sorted.find((site) => !site.stale) ?? sorted[0])?.id;
    }
    const id = chosen();
    const site = id ? await get(`api/sites/${encodeURIComponent(id)}`) : null;
    if (id !== chosen()) return;
    Object.assign(state, { overview, site, answeredAt: performance.now(), lost: false });
  } catch {
    state.lost = true;
  }
  render();
}

function warning({ overview, site, lost, answeredAt }) {
  if (lost) return `Stale: the dashboard's server has not answered for ${span((performance.now() - answeredAt) / 1000)}. Trying again.`;
  if (!overview.broker.connected) return `Stale: no connection to the broker at ${overview.broker.url}. Trying again.`;
  if (!site?.stale) return "";
  if (site.age_s == null) return `Stale: nothing from the controller of ${site.id} since the dashboard started.`;
  return `Stale: nothing from the controller of ${site.id} for ${span(site.age_s)}.`;
}

function showBroker({ broker, dropped }, cutOff) {
  write(byId("broker"), broker.url);
  byId("broker").classList.toggle("down", cutOff);
  const counts = Object.entries(dropped).map(([reason, count]) => `${number(count)} ${reason}`);
  write(byId("dropped"), counts.length ? `Messages dropped: ${counts.join(", ")}` : "");
}

function render() {
  const { overview, site, lost } = state;
  if (!overview && !lost) return;
  const text = warning(state);
  write(byId("banner"), text);
  byId("banner").hidden = !text;
  document.title = [text && "STALE", site?.id, "rampctl"].filter(Boolean).join(" · ");
  if (!overview) return;
  const cutOff = lost || !overview.broker.connected;
  showBroker(overview, cutOff);
  showList(overview.sites, site?.corridor ?? chosen(), cutOff);
  byId("site").hidden = !site;
  byId("empty").hidden = Boolean(site);
  write(byId("empty"), chosen() ? `Nothing heard of ${chosen()} yet.` : "No site has spoken yet. Start a controller on this broker.");
  if (site) showSite(site, cutOff || site.stale);
}

async function poll() {
  try {
    await refresh();
  } finally {
    setTimeout(poll, PAUSE_MS);
  }
}

addEventListener("hashchange", refresh);
addEventListener("resize", render);
byId("filter").addEventListener("input", render);
poll();
