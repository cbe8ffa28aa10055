// Numbers and times as the page writes them, and the one way it makes an element.

const UNIX_FROM = 1e8;

export const isUnix = (t) => t > UNIX_FROM;

export function number(value, digits = 0) {
  return value?.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits }) ?? "–";
}

/** Of a command, a report or a status. */
export const rate = (source) => (source ? (source.rate_veh_h == null ? "dark" : number(source.rate_veh_h)) : "–");

/** A long road is measured in kilometres. */
export const lengthUnit = (length) => (length > 3000 ? { name: "km", size: 1000 } : { name: "m", size: 1 });

export function span(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

/** The browser's time of day for Unix time; otherwise the time since the run began. */
export function clock(t, withSeconds = true) {
  const date = new Date(t * 1000);
  const whole = Math.max(0, Math.floor(t));
  const [hours, minutes, seconds] = isUnix(t)
    ? [date.getHours(), date.getMinutes(), date.getSeconds()]
    : [Math.floor(whole / 3600), Math.floor(whole / 60) % 60, whole % 60];
  const two = (value) => String(value).padStart(2, "0");
  return `${hours}:${two(minutes)}${withSeconds ? `:${two(seconds)}` : ""}`;
}

/** Strings among the children become text, never markup. */
export function element(name, ...children) {
  const made = document.createElement(name);
  made.append(...children);
  return made;
}

/** Leaves unchanged text alone, so that it can be selected and a long list stays cheap. */
export function write(target, text) {
  if (target.textContent !== text) target.textContent = text;
}
