// The line charts of one site.

import { BAR_ROOM, held, staircase, timePlot } from "./history.js";
import { Plot, rangeOf } from "./plot.js";
import { lengthUnit, number } from "./words.js";

// A meter keeps its rate between reports; by default it falls back to its own after this long.
const METER_HOLDS_S = 180;

const firsts = (samples) => samples.map((sample) => sample.values[0]);

function drawProfile(id, status, key, target) {
  const [cells, length] = [status?.[key] ?? [], status?.length_m ?? 1000];
  const stations = (status?.stations ?? []).filter((station) => station[key] != null);
  const places = [0, length, ...stations.map((station) => station.position_m)];
  const ends = [Math.min(...places), Math.max(...places)];
  const values = [...cells, ...stations.map((station) => station[key]), target];
  const range = rangeOf(values, Math.max(4, 0.3 * Math.max(...values.map(Number).filter(isFinite), 0)));
  const unit = lengthUnit(length);
  const plot = new Plot(id, ends, range, { xText: (x) => `${x / unit.size} ${unit.name}`, right: 1.7 });
  if (target != null) plot.line([ends.map((x) => [x, target])], "soft", { dashed: true, width: 0.07 });
  if (cells.length) {
    plot.line([cells.map((value, cell) => [((cell + 0.5) * length) / cells.length, value])], "blue", { fill: true });
  }
  for (const station of stations) {
    plot.dots([[station.position_m, station[key]]], station.healthy ? "ink" : "red", 0.28);
  }
  if (!cells.length) plot.notice("no estimate");
}

function drawRates(site) {
  const [commanded, applied] = [held(site, "commanded_veh_h"), held(site, "applied_veh_h", METER_HOLDS_S)];
  const rates = firsts([...commanded, ...applied]);
  const plot = timePlot("rates", site, rangeOf(rates, 200), BAR_ROOM);
  plot.line(staircase(applied), "green", { fill: true });
  plot.line(staircase(commanded), "amber", { width: 0.1 });
  if (rates.every((rate) => rate == null)) plot.notice(rates.length ? "the meter is dark" : "no commands yet");
}

/** Each command stands where it will reach the meter, so they march leftwards to "now". */
function drawInFlight(status) {
  const commands = (status?.in_flight ?? []).map(([sent, rate]) => [sent + status.delay_s - status.t, rate]);
  const coming = commands.filter(([wait, rate]) => wait > 0 && rate != null);
  const range = rangeOf(coming.map(([, rate]) => rate), 200);
  const horizon = status ? Math.max(status.delay_s + status.period_s / 2, 2) : 60;
  const xText = (wait) => (wait ? `in ${wait} s` : "now");
  const plot = new Plot("in-flight", [0, horizon], range, { xText, right: 1.7 });
  const room = (plot.right - plot.left) / Math.max(commands.length, 1) / plot.rem;
  plot.line(coming.map(([wait, rate]) => [[wait, range[0]], [wait, rate]]), "amber", { width: Math.min(room / 6, 0.1) });
  plot.dots(coming, "amber", Math.min(Math.max(room / 3, 0.09), 0.25));
  if (!coming.length) plot.notice(status?.in_flight_count ? "all keep the meter dark" : "none");
}

function drawQueue(site) {
  const queue = held(site, "queue_veh");
  const plot = timePlot("queue-history", site, [0, Math.max(10, 1.15 * Math.max(...firsts(queue)))]);
  plot.line(staircase(queue), "violet", { fill: true });
  if (firsts(queue).every((length) => length == null)) plot.notice("no ramp counts");
}

function drawDelay(site) {
  const [used, took] = [held(site, "delay_s"), held(site, "command_took_s")];
  const plot = timePlot("delay-history", site, rangeOf(firsts([...used, ...took]), 10));
  plot.within(() => plot.dots(took.map((sample) => [sample.from, sample.values[0]]), "ink", 0.06));
  plot.line(staircase(used), "blue");
}

export function drawCharts(site) {
  drawProfile("speed-now", site.status, "speed_km_h", site.status?.ramps.length ? null : site.status?.target_speed_km_h);
  drawProfile("density-now", site.status, "density_veh_km");
  drawQueue(site);
  if (site.status?.ramps.length && !site.ramp) return;
  drawRates(site);
  drawInFlight(site.status);
  drawDelay(site);
}
