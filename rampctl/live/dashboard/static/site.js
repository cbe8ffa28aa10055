// The panel of the chosen site.

import { drawCharts } from "./charts.js";
import { showRamps, why } from "./ramps.js";
import { drawSpaceTime } from "./space_time.js";
import { clock, element, isUnix, number, rate, span, write } from "./words.js";

const byId = (id) => document.getElementById(id);

function tile(id, value, note) {
  write(byId(id).querySelector("b"), value);
  write(byId(id).querySelector("p"), note);
  byId(id).classList.toggle("wordy", !/\d/.test(value));
}

function showRates({ status, command, meter, t }) {
  const red = command?.red_s == null ? "" : `${number(command.red_s, 1)} s of red`;
  const lock = status?.lock && `operator's lock${status.lock.expires_t ? ` until ${clock(status.lock.expires_t)}` : ""}`;
  tile("commanded", rate(command ?? status), status?.shadow ? "decided, but not sent" : lock || red);
  if (!meter) return tile("applied", number(status?.applied_veh_h), "no report from the meter yet");
  const age = t - meter.t > Math.max(10, 3 * (status?.period_s ?? 0)) ? `, ${span(t - meter.t)} ago` : "";
  tile("applied", rate(meter), (meter.event === "fallback" ? "the meter's own rate" : "as the meter reports") + age);
}

function showTiles(site) {
  const { status } = site;
  const speeds = status?.speed_km_h ?? [];
  const mean = speeds.length ? speeds.reduce((sum, speed) => sum + speed) / speeds.length : null;
  showRates(site);
  tile("delay", number(status?.delay_s, 1), status ? (status.delay_measured ? "measured" : "assumed, not measured") : "");
  const ramps = status?.ramps ?? [];
  const usual = ramps.length ? `free speed ${number(status.free_speed_km_h)}` : `target ${number(status?.target_speed_km_h, 1)}`;
  tile("speed", number(mean, 1), status ? usual : "");
  tile("lit", number(ramps.filter((ramp) => ramp.rate_veh_h != null).length), `of ${number(ramps.length)}`);
  tile("queue", number(status?.queue_veh), status?.wait_s == null ? "no ramp counts" : `longest wait ${number(status.wait_s)} s`);
  write(byId("in-flight-count"), status ? `${status.in_flight_count} on their way; veh/h` : "");
}

function showAlarms({ status }) {
  const item = (name, detail, severity = "info") => {
    return Object.assign(element("li", element("b", name), detail), { className: severity });
  };
  const alarms = status?.alarms ?? [];
  const items = alarms.map(({ name, subject, detail, severity }) => item(name, subject ? `${subject}: ${detail}` : detail, severity));
  if (status?.alarm_count > alarms.length) items.push(item("", `and ${status.alarm_count - alarms.length} more`));
  if (status?.shadow) items.unshift(item("shadow mode", "These rates are not sent to any meter."));
  else if (status?.open_loop) items.unshift(item("open loop", "This is a replay: the road does not feel these commands."));
  byId("alarms").replaceChildren(...items);
}

function showDetectors({ status, readings, t }) {
  const stations = new Map(status?.stations.map((station) => [station.id, station]));
  const latest = new Map(readings.map((reading) => [reading.detector, reading]));
  const rows = [...new Set([...stations.keys(), ...latest.keys()])].map((id) => {
    const reading = latest.get(id);
    const failed = stations.get(id)?.healthy === false;
    const flow = reading?.count_veh == null ? null : (reading.count_veh * 3600) / reading.interval_s;
    const figures = [number(flow), number(reading?.speed_km_h, 1), number(reading?.occupancy_pct, 1)];
    const cells = [failed ? `${id} (left out)` : id, ...figures, reading ? span(Math.max(t - reading.t, 0)) : "–"];
    const row = element("tr", ...cells.map((cell) => element("td", cell)));
    row.classList.toggle("failed", failed);
    return row;
  });
  const none = element("td", "no readings from detector stations");
  none.colSpan = 5;
  byId("detectors").replaceChildren(...(rows.length ? rows : [element("tr", none)]));
}

export function showSite(site, stale) {
  const { status } = site;
  byId("site").classList.toggle("stale", stale);
  byId("site").classList.toggle("corridor", Boolean(status?.ramps.length && !site.ramp));
  write(byId("name"), site.id);
  write(byId("mode"), site.mode ?? "no status");
  byId("mode").dataset.mode = site.mode;
  write(byId("reason"), status ? `${status.law}: ${why(status)}` : "no controller has published a status");
  const date = isUnix(site.t) ? `${new Date(site.t * 1000).toLocaleDateString(undefined, { dateStyle: "medium" })} ` : "";
  write(byId("clock"), date + clock(site.t));
  write(byId("freshness"), stale ? "STALE" : "LIVE");
  showAlarms(site);
  showTiles(site);
  showRamps(site);
  showDetectors(site);
  drawSpaceTime(site);
  drawCharts(site);
}
