// The lists whose rows have buttons: assets and offers.

import {api} from "./api.js";
import {$, clock, html, kw, moment, number, percent, show} from "./dom.js";

const DURATIONS = ["15min", "30min", "1h", "2h", "4h", "8h", "24h"];
const OFFERS = {
  requested: ["Being worked out"], awaiting_approval: ["Needs approval", "warn"], offered: ["Offered"],
  ordered: ["Ordered", "good"], settled: ["Settled"], declined: ["Declined"], withdrawn: ["Withdrawn"],
  expired: ["Expired"], revoked: ["Revoked"],
};
let now = null;

export async function act(method, path, body) {
  try {
    await api(method, path, body);
    dispatchEvent(new Event("acted"));
  } catch (error) {
    ask("That did not work", [], () => {});
    $("dialog .error").textContent = error.message;
  }
}

function ask(title, fields, apply) {
  const dialog = $("dialog"), form = $("dialog form");
  $("#dialog-title").textContent = title;
  $("dialog .fields").replaceChildren(...fields);
  $("dialog .error").textContent = "";
  $("dialog .primary").hidden = !fields.length;
  $("dialog .cancel").onclick = () => dialog.close();
  form.onsubmit = async event => {
    event.preventDefault();
    try {
      await apply(Object.fromEntries(new FormData(form)));
      dialog.close();
      dispatchEvent(new Event("acted"));
    } catch (error) {
      $("dialog .error").textContent = error.message;
    }
  };
  dialog.showModal();
}

const field = (label, attributes) => html("label", {}, label, html("input", {required: "", ...attributes}));
const button = (key, label, onclick, kind = "") => html("button", {class: kind, "data-key": `${key} ${label}`, onclick}, label);
const pathOf = (name, control) => `assets/${encodeURIComponent(name)}/${control}`;

function askOverride(name, asset) {
  const [least, most] = asset.rated_kw, bounds = {...least !== null && {min: least}, ...most !== null && {max: most}};
  ask(`Override ${name}`, [
    field("Power in kW. Above zero it takes power, and below it gives.", {name: "power", type: "number", step: "any", value: 0, ...bounds}),
    html("label", {}, "For", html("select", {name: "duration"},
      DURATIONS.map(each => html("option", each === "1h" ? {selected: ""} : {}, each)))),
  ], form => api("PUT", pathOf(name, "override"), {power_kw: Number(form.power), duration: form.duration}));
}

function askWish(name, control, title, timeKey) {
  const later = new Date(Date.parse(`${now.slice(0, 13)}:00Z`) + 8 * 3.6e6).toISOString().slice(0, 16);
  ask(title, [
    field("Time, by the site's clock", {name: "time", type: "datetime-local", value: later}),
    field("State of charge in %", {name: "soc", type: "number", min: 1, max: 100, value: 100}),
  ], form => api("PUT", pathOf(name, control), {[timeKey]: form.time, soc: form.soc / 100}));
}

function assetRow(name, asset) {
  const has = control => asset.controls.includes(control), {override, wish} = asset;
  return html("li", {},
    html("b", {}, name),
    html("div", {class: "buttons"},
      has("target") && (wish
        ? button(name, "Drop target", () => act("DELETE", pathOf(name, "target")))
        : button(name, "Be full by", () => askWish(name, "target", `Have ${name} full by`, "by"))),
      has("departure") && button(name, "Departure", () => askWish(name, "departure", `When ${name} leaves`, "at")),
      has("override") && (override
        ? button(name, "End override", () => act("DELETE", pathOf(name, "override")))
        : button(name, "Override", () => askOverride(name, asset))),
    ),
    override && html("p", {class: "quiet"}, `Held at ${kw(override.power_kw)} until ${moment(override.until)}.`),
    wish && html("p", {class: "quiet"}, `${wish.soc ? percent(wish.soc) : "Ready"} by ${moment(wish.time)}.`),
  );
}

export function showAssets(status) {
  now = status.time;
  const rows = Object.entries(status.assets).filter(([, asset]) => asset.controls.length).map(each => assetRow(...each));
  show("#assets", rows.length ? rows : html("li", {class: "quiet"}, "No asset takes commands."));
}

function termsOf(offer, currency) {
  if (offer.limit_kw === undefined) return offer.reason;
  const money = amount => `${number(amount, 2)} ${currency}`, sureness = Math.min(...[offer.delivery_probability].flat());
  const limit = `${offer.export ? "Export" : "Import"} at most ${kw(Math.max(...[offer.limit_kw].flat()))}`;
  if (offer.metered_kw?.length) {
    const outcome = offer.kept ? "kept" : `broken, at a penalty of ${money(offer.penalty)}`;
    return `${limit}: ${outcome}. Earned ${money(offer.earned)}.${offer.paid === null ? "" : ` The operator pays ${money(offer.paid)}.`}`;
  }
  const cost = offer.cost_of_keeping === undefined ? "" : ` It costs ${money(offer.cost_of_keeping)} to keep, and is ${percent(sureness)} sure.`;
  return `${limit}, for ${money(offer.revenue)}.${cost} ${offer.reason}`;
}

function offerRow(offer, currency) {
  const [label, tone = ""] = OFFERS[offer.status], post = action => () => act("POST", `offers/${encodeURIComponent(offer.id)}/${action}`);
  return html("li", {},
    html("b", {}, `${moment(offer.from)}–${clock(offer.to)}`),
    html("span", {class: `pill ${tone}`}, label),
    html("p", {class: "quiet"}, termsOf(offer, currency)),
    offer.status === "awaiting_approval" && html("div", {class: "buttons"},
      button(offer.id, "Approve", post("approve"), "primary"), button(offer.id, "Refuse", post("withdraw"))),
    offer.status === "offered" && button(offer.id, "Withdraw", post("withdraw")),
  );
}

export function showOffers(status, offers) {
  const limits = status.limits.map(limit => html("li", {},
    html("b", {}, `${moment(limit.from)}${limit.to ? `–${clock(limit.to)}` : " on"}`),
    html("span", {class: "pill warn"}, "Limit"),
    html("p", {class: "quiet"}, `${limit.export ? "Export" : "Import"} at most ${kw(limit.limit_kw)}, set by ${limit.source}.`),
  ));
  const rows = [...limits, ...offers.map(offer => offerRow(offer, status.currency))];
  show("#offers", rows.length ? rows : html("li", {class: "quiet"}, "No request has come yet."));
}
