// The list of sites, those that need attention first.

import { element, number, span, write } from "./words.js";

const list = document.getElementById("sites");
const filter = document.getElementById("filter");
const byName = new Intl.Collator("en", { numeric: true }).compare;
let rows = new Map();

export function byUrgency(sites) {
  const rank = (site) => (site.alarm_count && !site.stale ? 0 : site.stale ? 1 : 2);
  return [...sites].sort((a, b) => rank(a) - rank(b) || byName(a.id, b.id));
}

function newRow(id) {
  const row = element("a", element("b", id), element("span"), element("small"));
  row.href = `#${id}`;
  row.title = id;
  row.children[1].className = "mode";
  return row;
}

function updateRow(row, site, chosen, stale) {
  const [, mode, trouble] = row.children;
  const silence = site.stale && site.age_s != null ? `stale for ${span(site.age_s)}` : "stale";
  write(mode, site.mode ?? "no status");
  write(trouble, [...(stale ? [silence] : []), ...site.alarms].join(", "));
  if (mode.dataset.mode !== String(site.mode)) mode.dataset.mode = site.mode;
  row.classList.toggle("stale", stale);
  row.ariaCurrent = site.id === chosen;
  row.hidden = !row.textContent.toLowerCase().includes(filter.value.trim().toLowerCase());
}

/** With `cutOff`, nothing new can arrive, so every site is stale whatever it last said. */
export function showList(sites, chosen, cutOff) {
  const sorted = byUrgency(sites);
  rows = new Map(sorted.map((site) => [site.id, rows.get(site.id) ?? newRow(site.id)]));
  for (const site of sorted) updateRow(rows.get(site.id), site, chosen, cutOff || site.stale);
  const [wanted, present] = [[...rows.values()], [...list.children]];
  if (wanted.length !== present.length || wanted.some((row, index) => row !== present[index])) {
    list.replaceChildren(...wanted);
  }
  const alarmed = sites.filter((site) => site.alarm_count).length;
  const stale = sites.filter((site) => cutOff || site.stale).length;
  const total = `${number(sites.length)} ${sites.length === 1 ? "site" : "sites"}`;
  write(document.getElementById("tally"), `${total} · ${number(alarmed)} in alarm · ${number(stale)} stale`);
}
