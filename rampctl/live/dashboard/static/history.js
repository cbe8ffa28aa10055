// What the charts over time share: their axis, and how long a sample is taken to hold.

import { Plot } from "./plot.js";
import { clock, isUnix } from "./words.js";

const STEPS = [10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
// The wide charts keep this much room (rem) for the colour bar, so that their time axes line up.
export const BAR_ROOM = 4.2;

export function timePlot(id, site, yRange, right) {
  const start = isUnix(site.t) || site.t < 0 ? site.t - site.window_s : Math.max(0, site.t - site.window_s);
  const xText = (t) => clock(t, site.window_s < 600);
  return new Plot(id, [start, start + site.window_s], yRange, { xText, xSteps: STEPS.filter(allowed(site)), right });
}

const allowed = (site) => (step) => step >= 60 || site.window_s < 600;

/** Each sample as {from, to, values}. One holds until the next, unless that is so late as to be a gap.
 * No silence shorter than `patience` seconds is one. */
export function held(site, name, patience = 0) {
  const { t, values } = site.series[name];
  const gaps = t.slice(1).map((time, index) => time - t[index]).sort((a, b) => a - b);
  const usual = Math.max(gaps[gaps.length >> 1] ?? 0, site.period_s, site.window_s / 400);
  return t.map((from, index) => {
    const next = t[index + 1] ?? site.t;
    return { from, to: next - from > Math.max(4 * usual, patience) ? from + usual : next, values: values[index] };
  });
}

/** Staircases for `Plot.line`, broken where the value is unknown or the meter is dark. */
export function staircase(samples) {
  const pieces = [];
  let end = null;
  for (const { from, to, values: [value] } of samples) {
    if (value == null) continue;
    if (from !== end) pieces.push([]);
    pieces.at(-1).push([from, value], [to, value]);
    end = to;
  }
  return pieces;
}
