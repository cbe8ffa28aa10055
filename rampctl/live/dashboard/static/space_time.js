// The rolling picture of speed by position and time.

import { BAR_ROOM, held, timePlot } from "./history.js";
import { colour, ticks } from "./plot.js";
import { lengthUnit, number, write } from "./words.js";

// From slowest to fastest, evenly spaced, with the target in the middle.
const SHADES = [[255, 214, 140], [245, 110, 60], [140, 52, 58], [32, 43, 60], [30, 92, 150], [60, 165, 235], [190, 238, 255]];

// The share of the free speed below which a corridor is shown as slow.
const CONGESTED = 0.7;

function shade(speed, { low, target, high }) {
  const offset = (speed - target) / (speed < target ? target - low : high - target);
  const place = ((Math.min(Math.max(offset || 0, -1), 1) + 1) / 2) * (SHADES.length - 1);
  const index = Math.min(Math.floor(place), SHADES.length - 2);
  return SHADES[index].map((part, channel) => part + (SHADES[index + 1][channel] - part) * (place - index));
}

/** Wide enough for every speed shown. It moves in tenths of the target, so the colours do not flicker. */
function scaleFor(samples, target) {
  const step = Math.max(target / 10, 0.5);
  let [below, above] = [step, step];
  for (const speed of samples.flatMap((sample) => sample.values)) {
    [below, above] = [Math.max(below, target - speed), Math.max(above, speed - target)];
  }
  const reach = (own, other) => Math.ceil(Math.max(own, Math.min(other, target)) / step) * step;
  return { low: Math.max(target - reach(below, above), 0), target, high: target + reach(above, below) };
}

function hatch(plot) {
  plot.within((pen) => {
    pen.fillStyle = colour("panel");
    pen.fillRect(0, 0, plot.right, plot.bottom);
    pen.strokeStyle = colour("line");
    pen.beginPath();
    for (let x = -plot.bottom; x < plot.right; x += 0.8 * plot.rem) {
      pen.moveTo(x, plot.bottom);
      pen.lineTo(x + plot.bottom, 0);
    }
    pen.stroke();
  });
}

function paint(plot, samples, scale) {
  const cells = samples[0].values.length;
  const image = new ImageData(Math.max(1, Math.round(plot.right - plot.left)), cells);
  const column = (t) => Math.min(Math.max(Math.round(plot.x(t) - plot.left), 0), image.width);
  for (const { from, to, values } of samples) {
    values.forEach((speed, cell) => {
      const pixel = [...shade(speed, scale), 255];
      const row = (cells - 1 - cell) * image.width;
      for (let x = column(from); x < column(to); x++) image.data.set(pixel, 4 * (row + x));
    });
  }
  const small = new OffscreenCanvas(image.width, cells);
  small.getContext("2d").putImageData(image, 0, 0);
  plot.pen.drawImage(small, plot.left, plot.top, plot.right - plot.left, plot.bottom - plot.top);
}

function colourBar(plot, scale, middle) {
  const { pen, rem, top, bottom } = plot;
  const [left, width] = [plot.right + 0.7 * rem, 0.6 * rem];
  const y = (speed) => bottom - ((speed - scale.low) / (scale.high - scale.low)) * (bottom - top);
  for (let row = Math.round(top); row < bottom; row++) {
    const speed = scale.low + ((bottom - row) / (bottom - top)) * (scale.high - scale.low);
    pen.fillStyle = `rgb(${shade(speed, scale)})`;
    pen.fillRect(left, row, width, 1.5);
  }
  for (const speed of ticks(scale.low, scale.high, (bottom - top) / (2.5 * rem))) {
    if (Math.abs(y(speed) - y(scale.target)) > rem) {
      plot.text(number(speed, speed % 1 ? 1 : 0), left + width + 0.35 * rem, y(speed), "left");
    }
  }
  plot.text(middle, left + width + 0.35 * rem, y(scale.target), "left", "ink");
}

/** A line at each merge, named where there is room. */
function markRamps(plot, ramps, unit, chosen) {
  let below = Infinity;
  for (const { ramp, position_m } of ramps) {
    const y = plot.y(position_m / unit.size);
    plot.pen.fillStyle = ramp === chosen ? colour("amber") : "#0008";
    plot.pen.fillRect(plot.left, y, plot.right - plot.left, ramp === chosen ? 2 : 1);
    if (below - y < 1.5 * plot.rem) continue;
    plot.within(() => plot.label(ramp, plot.left + 0.3 * plot.rem, Math.max(y, plot.top + 0.7 * plot.rem), "left", "ink"));
    below = y;
  }
}

export function drawSpaceTime(site) {
  const { status } = site;
  const [length, ramps] = [status?.length_m ?? 1000, status?.ramps ?? []];
  const unit = lengthUnit(length);
  write(document.getElementById("position-unit"), unit.name);
  const plot = timePlot("space-time", site, [0, length / unit.size], BAR_ROOM);
  const samples = held(site, "speed_km_h").filter((sample) => sample.values[0] != null);
  hatch(plot);
  if (!samples.length) return plot.notice("no estimate of the road");
  // A corridor has no target, so its colours turn where traffic becomes congested.
  const free = status.free_speed_km_h;
  const scale = ramps.length ? { low: 0, target: CONGESTED * free, high: 1.25 * free } : scaleFor(samples, status.target_speed_km_h);
  paint(plot, samples, scale);
  colourBar(plot, scale, ramps.length ? number(scale.target) : "target");
  markRamps(plot, ramps, unit, site.ramp);
}
