// Axes, lines and dots on a canvas.

import { number } from "./words.js";

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

/** Multiples of a round step between `low` and `high`, at most about `count` of them. */
export function ticks(low, high, count, steps) {
  const rough = (high - low) / Math.max(count, 1);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = steps?.find((size) => size >= rough) ?? [1, 2, 5, 10].map((n) => n * decade).find((size) => size >= rough);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, index) => Number(((first + index) * step).toPrecision(14)));
}

/** A range that holds the values with some room, and is at least `least` wide so that noise looks small. */
export function rangeOf(values, least) {
  const known = values.filter((value) => value != null);
  if (!known.length) return [0, least];
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const width = Math.max((high - low) * 1.25, least);
  const bottom = Math.max(0, (low + high - width) / 2);
  return [bottom, bottom + width];
}

export class Plot {
  /** `right` is the room kept on that side, in rem; `xSteps` lists the tick spacings allowed. */
  constructor(id, xRange, yRange, { xText, xSteps, right = 1.2 }) {
    const canvas = document.getElementById(id);
    const { clientWidth: width, clientHeight: height } = canvas;
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    const style = getComputedStyle(document.documentElement);
    const rem = (this.rem = parseFloat(style.fontSize));
    this.pen = canvas.getContext("2d");
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    this.pen.font = `${0.82 * rem}px ${style.fontFamily}`;
    Object.assign(this, { left: 2.9 * rem, top: 0.6 * rem, right: width - right * rem, bottom: height - 1.5 * rem });
    this.x = (value) => this.left + ((value - xRange[0]) / (xRange[1] - xRange[0])) * (this.right - this.left);
    this.y = (value) => this.bottom - ((value - yRange[0]) / (yRange[1] - yRange[0])) * (this.bottom - this.top);

    this.pen.fillStyle = colour("line");
    const yTicks = ticks(...yRange, Math.max(5, (this.bottom - this.top) / (2 * rem)));
    const digits = yTicks.every(Number.isInteger) ? 0 : 1;
    for (const value of yTicks) {
      this.rule(this.left, this.y(value), this.right - this.left, 1);
      this.text(number(value, digits), this.left - 0.45 * rem, this.y(value), "right");
    }
    this.rule(this.left, this.bottom, this.right - this.left, 1);
    for (const value of ticks(...xRange, (this.right - this.left) / (4 * rem), xSteps)) {
      this.rule(this.x(value), this.bottom, 1, 0.3 * rem);
      this.text(xText(value), this.x(value), this.bottom + 0.95 * rem);
    }
  }

  rule(x, y, width, height) {
    this.pen.fillStyle = colour("line");
    this.pen.fillRect(Math.round(x), Math.round(y), width, height);
  }

  text(words, x, y, align = "center", tint = "soft") {
    Object.assign(this.pen, { fillStyle: colour(tint), textAlign: align, textBaseline: "middle" });
    this.pen.fillText(words, x, y);
  }

  /** Says why there is nothing to draw. */
  notice(words) {
    this.label(words, (this.left + this.right) / 2, (this.top + this.bottom) / 2);
  }

  /** Text on a plate, which can be read over any picture. */
  label(words, x, y, align = "center", tint = "soft") {
    const width = this.pen.measureText(words).width + this.rem;
    const left = align === "left" ? x : x - width / 2;
    this.pen.fillStyle = colour("panel");
    this.pen.fillRect(left, y - 0.65 * this.rem, width, 1.3 * this.rem);
    this.text(words, left + width / 2, y, "center", tint);
  }

  /** Runs `draw` with the pen confined between the axes. */
  within(draw) {
    this.pen.save();
    this.pen.beginPath();
    this.pen.rect(this.left, this.top, this.right - this.left, this.bottom - this.top + 1);
    this.pen.clip();
    draw(this.pen);
    this.pen.restore();
  }

  /** `pieces` are unbroken runs of [x, y]. */
  line(pieces, tint, { fill = false, dashed = false, width = 0.14 } = {}) {
    this.within((pen) => {
      Object.assign(pen, { strokeStyle: colour(tint), fillStyle: colour(tint), lineJoin: "round" });
      pen.lineWidth = width * this.rem;
      pen.setLineDash(dashed ? [0.3 * this.rem, 0.3 * this.rem] : []);
      for (const piece of pieces) {
        pen.beginPath();
        for (const [x, y] of piece) pen.lineTo(this.x(x), this.y(y));
        pen.globalAlpha = 1;
        pen.stroke();
        if (!fill) continue;
        pen.lineTo(this.x(piece.at(-1)[0]), this.bottom);
        pen.lineTo(this.x(piece[0][0]), this.bottom);
        pen.globalAlpha = 0.14;
        pen.fill();
      }
    });
  }

  dots(points, tint, radius) {
    this.pen.fillStyle = colour(tint);
    for (const [x, y] of points) {
      this.pen.beginPath();
      this.pen.arc(this.x(x), this.y(y), radius * this.rem, 0, 2 * Math.PI);
      this.pen.fill();
    }
  }
}
