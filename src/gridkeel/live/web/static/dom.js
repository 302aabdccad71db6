// Elements are built, never parsed, so the names in a site file stay text.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else element.setAttribute(name, value);
  }
  element.append(...children.flat(2).filter(Boolean));
  return element;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
export const $ = selector => document.querySelector(selector);

// What has not changed is left alone, so that the keyboard's focus stays and a screen reader is quiet.
export function show(selector, ...children) {
  const target = $(selector), fresh = html("div", {}, ...children);
  if (fresh.innerHTML === target.innerHTML) return;
  const focused = target.contains(document.activeElement) && document.activeElement.dataset.key;
  target.replaceChildren(...fresh.childNodes);
  if (focused) [...target.querySelectorAll("button")].find(button => button.dataset.key === focused)?.focus();
}

export function number(value, digits = 1) {
  if (value === null || value === undefined) return "–";
  const rounded = Number(value.toFixed(digits)) + 0 || 0;
  return rounded.toLocaleString("en", {minimumFractionDigits: digits, maximumFractionDigits: digits}).replace("-", "−");
}

export const kw = value => `${number(value)} kW`;
export const percent = share => `${number(100 * share, 0)}%`;

// Times are shown on the site's clock, which is how they arrive, wherever the browser is.
export const clock = time => time.slice(11, 16);
export const day = (time, parts = {weekday: "short", day: "numeric", month: "short"}) =>
  new Date(`${time.slice(0, 10)}T12:00Z`).toLocaleDateString("en-GB", {...parts, timeZone: "UTC"});
export const moment = time => `${day(time)}, ${clock(time)}`;

const LOOKS = {
  grid: "grid", load: "load", pv: "sun", wind: "other", battery: "store", flywheel: "store", vehicle: "car",
  car_park: "car", heat_pump: "heat", room: "heat", water_heater: "heat", chp: "heat", generator: "heat",
};
export const look = type => LOOKS[type] ?? "other";
