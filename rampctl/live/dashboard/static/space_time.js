// The rolling picture of speed by position and time.

import { BAR_ROOM, held, timePlot } from "./history.js";
import { colour, ticks } from "./plot.js";
import { number } from "./words.js";

// From slowest to fastest, evenly spaced, with the target in the middle.
const SHADES = [[255, 214, 140], [245, 110, 60], [140, 52, 58], [32, 43, 60], [30, 92, 150], [60, 165, 235], [190, 238, 255]];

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

function colourBar(plot, scale) {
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
  plot.text("target", left + width + 0.35 * rem, y(scale.target), "left", "ink");
}

export function drawSpaceTime(site) {
  const plot = timePlot("space-time", site, [0, site.status?.length_m ?? 1000], BAR_ROOM);
  const samples = held(site, "speed_km_h").filter((sample) => sample.values[0] != null);
  hatch(plot);
  if (!samples.length) return plot.notice("no estimate of the road");
  const scale = scaleFor(samples, site.status.target_speed_km_h);
  paint(plot, samples, scale);
  colourBar(plot, scale);
}
