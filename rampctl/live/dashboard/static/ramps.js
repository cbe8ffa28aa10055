// A corridor's table of meters: what each is doing, and why.

import { element, number, rate, write } from "./words.js";

const body = document.getElementById("ramp-rows");
const LABELS = ["", "", "commanded", "applied", "queue", "wait", ""];

/** A ramp's own page. A shadow's suffix stays at the end. */
function addressOf(corridor, ramp) {
  const [id, ...suffix] = corridor.split(":");
  return `#${[`${id}.${ramp}`, ...suffix].join(":")}`;
}

function newRow() {
  const row = element("tr", ...LABELS.map(() => element("td")));
  LABELS.forEach((label, index) => (row.children[index].dataset.label = label));
  row.children[0].append(element("a"));
  row.children[1].append(element("span"));
  row.querySelector("span").className = "mode";
  return row;
}

/** The law's own wish, where an order or the schedule has overruled it. */
export function why({ reason, law_mode, law_reason, law_rate_veh_h }) {
  if (!law_mode) return reason;
  return `${reason} (the law: ${law_rate_veh_h == null ? "dark" : `${number(law_rate_veh_h)} veh/h`}, ${law_reason})`;
}

export function showRamps(site) {
  const ramps = site.status?.ramps ?? [];
  document.getElementById("ramps").hidden = !ramps.length;
  // Rows are kept, so that a link is not replaced under a finger.
  if (body.children.length !== ramps.length) body.replaceChildren(...ramps.map(newRow));
  ramps.forEach((ramp, index) => {
    const row = body.children[index];
    const [link, mode] = [row.querySelector("a"), row.querySelector("span")];
    const isChosen = ramp.ramp === site.ramp;
    write(link, ramp.ramp);
    link.href = isChosen ? `#${site.corridor}` : addressOf(site.corridor ?? site.id, ramp.ramp);
    write(mode, ramp.mode);
    mode.dataset.mode = ramp.mode;
    const wait = ramp.wait_s == null ? "–" : `${number(ramp.wait_s)} s`;
    const texts = [rate(ramp), number(ramp.applied_veh_h), number(ramp.queue_veh), wait, why(ramp)];
    texts.forEach((text, column) => write(row.children[column + 2], text));
    row.ariaCurrent = isChosen;
    row.classList.toggle("failed", ramp.alarmed);
  });
}
