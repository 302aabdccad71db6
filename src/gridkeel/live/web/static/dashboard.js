import {api, call, LoggedOut} from "./api.js";
import {showBids} from "./bids.js";
import {showCharts} from "./charts.js";
import {act, showAssets, showOffers} from "./controls.js";
import {$, clock, day, html, kw, moment, number, percent, show} from "./dom.js";
import {showFlows} from "./flows.js";

const REFRESH_MS = 2000, IDLE_KW = 0.05;
const MODES = {
  starting: ["Starting", ""], planned: ["Following the plan", "good"], override: ["Overridden", "warn"],
  safe: ["Safe rule", "warn"], paused: ["Paused", "warn"], dry_run: ["Advice only: nothing is commanded", "warn"],
};
const HEALTH = {ok: "OK", silent: "Silent", garbage: "Impossible readings", disobeys: "Does not obey", asleep: "Asleep", connecting: "Connecting"};
const TONES = {ok: "good", asleep: "", connecting: ""};
let timer = null, drawn = null;

function showHeader(status) {
  const [label, tone] = MODES[status.mode];
  document.title = `${status.site} · gridkeel`;
  show("#site", status.site);
  show("#clock", `${moment(status.time)}${status.simulated ? " · simulated" : ""}`);
  show("#mode", label);
  $("#mode").className = `pill ${tone}`;
  show("#pause", status.paused ? "Resume" : "Pause");
  $("#pause").onclick = () => act("POST", status.paused ? "resume" : "pause");
  show("#alerts", status.alerts.map(alert => html("p", {},
    alert.text, html("span", {class: "quiet"}, ` Since ${moment(alert.since)}.`), ...heldButtons(status, alert))));
}

function heldButtons(status, alert) {
  const key = status.held.find(each => alert.key === `held/${each}`);
  return !key ? [] : [["Use them", "POST"], ["Discard them", "DELETE"]].map(([label, method]) =>
    html("button", {"data-key": `${key} ${label}`, onclick: () => act(method, `held/${encodeURIComponent(key)}`)}, label));
}

function showWhy(status) {
  const sentences = Object.values(status.assets).map(asset => asset.doing).filter(Boolean);
  show("#doing", sentences.slice(0, status.dry_run ? 8 : 3).map(text => html("p", {}, text)));
  show("#reason", status.reason);
}

function showFigures({today, month, total, currency, dry_run}) {
  const tile = (title, value, unit, remark, tone = "") => html("div", {class: "card"},
    html("h2", {}, title), html("p", {class: `figure ${tone}`}, value, " ", html("small", {}, unit)), html("p", {class: "quiet"}, remark));
  const adjusted = ({adjustments}) => Object.entries(adjustments).filter(([, amount]) => Math.abs(amount) >= 0.005)
    .map(([name, amount]) => `; ${number(Math.abs(amount), 2)} ${amount > 0 ? "deducted" : "added"} for ${name.replaceAll("_", " ")}`).join("");
  const saved = (title, totals, remark) => tile(title, number(totals.savings, 2), currency, remark + adjusted(totals), totals.savings >= 0.005 ? "good" : "");
  const followed = (title, {advice_followed_share: share}) =>
    tile(title, share === null ? "–" : number(100 * share, 0), "%", "of the steps; nothing is commanded, so no saving is claimed");
  show("#figures",
    dry_run ? followed("Advice followed", total) : saved("Saved so far", total, `against the simple rule, from ${day(total.since, {day: "numeric", month: "short"}).replace(" ", "\u00a0")}`),
    dry_run ? followed("Followed today", today) : saved("Saved today", today, `at a cost of ${number(today.cost, 2)} ${currency}`),
    tile("Peak this month", number(month.peak_kw), "kW", `simple rule: ${kw(month.rule_peak_kw)}`),
    tile("Cost this month", number(month.cost, 2), currency, `simple rule: ${number(month.rule_cost, 2)} ${currency}`),
  );
}

function showDevices(status) {
  show("#devices", Object.entries(status.devices).map(([name, health]) => html("li", {},
    html("b", {}, name === "grid" ? "meter" : name),
    html("span", {class: `pill ${TONES[health.status] ?? "warn"}`}, status.simulated && health.status === "ok" ? "Simulated" : HEALTH[health.status]),
    health.status !== "ok" && html("p", {class: "quiet"}, health.detail),
  )));
}

async function showEvents() {
  const [{alerts}, {actions}] = await Promise.all(["alerts", "actions"].map(kind => api("GET", `log/${kind}?count=10`)));
  const events = [
    ...alerts.map(alert => [alert.time, `${alert.over ? "Over: " : ""}${alert.text}`]),
    ...actions.map(each => [each.time, `${each.action} ${each.asset ?? each.offer ?? each.bid ?? each.key ?? ""} (${each.by})`]),
  ].sort(([first], [second]) => Date.parse(second) - Date.parse(first));
  show("#events", events.length ? events.map(([time, text]) => html("li", {}, `${moment(time)}: ${text}`)) : html("li", {}, "None yet."));
}

// What an asset is waiting for says much of why it does what it does now.
function nextMoves(status, plan) {
  const prices = plan.import_price_per_kwh, price = step => number(prices[step], 3);
  const moves = Object.entries(plan.assets).filter(([name]) => status.assets[name]?.controls.length).flatMap(([name, own]) => {
    const ways = own.power_kw.map(power => Math.abs(power) < IDLE_KW ? 0 : Math.sign(power));
    const step = ways.findIndex((way, index) => way && index && way !== ways[index - 1]);
    return step < 0 ? [] : [{name, step, verb: !own.soc ? "runs" : ways[step] > 0 ? "charges" : "discharges"}];
  });
  return moves.sort((first, second) => first.step - second.step).slice(0, 4).map(({name, step, verb}) =>
    `${name} next ${verb} at ${clock(plan.time[step])}${price(step) === price(0) ? "" : `, when import costs ${price(step)} against ${price(0)} now`}.`);
}

async function showPlan(status, offers) {
  const [plan, {steps}] = await Promise.all([api("GET", "plan"), api("GET", "ledger?count=500")]);
  const {p10, p90} = plan.cost_spread.total, range = p90 - p10 < 0.01 ? "" : `, and 8 times in 10 from ${number(p10, 2)} to ${number(p90, 2)}`;
  const lacks = plan.shortfalls.map(each => `${each.part}: ${each.what}, by up to ${number(each.amount)} ${each.unit}.`);
  show("#expected", `Expected cost ${number(plan.expected_cost, 2)} ${status.currency}${range}`);
  show("#remarks", [...lacks, ...nextMoves(status, plan), ...plan.notes].map(text => html("li", {}, text)));
  showCharts(status, plan, steps, offers);
}

async function refresh() {
  try {
    const [status, {offers}] = await Promise.all([api("GET", "status"), api("GET", "offers?count=4")]);
    [$("#login").hidden, $("#app").hidden, $("#app").className] = [true, false, ""];
    for (const part of [showHeader, showFlows, showWhy, showFigures, showAssets, showOffers, showBids, showDevices]) part(status, offers);
    if ($("details").open) await showEvents();
    if (status.plan_time && drawn !== `${status.plan_time} ${status.plan_number}`) await showPlan(status, offers);
    drawn = `${status.plan_time} ${status.plan_number}`;
  } catch (error) {
    if (error instanceof LoggedOut) return askForToken();
    $("#app").className = "stale";
    show("#alerts", html("p", {}, `gridkeel does not answer, so this page is out of date (${error.message}).`));
  }
  clearTimeout(timer);
  timer = setTimeout(refresh, REFRESH_MS);
}

function askForToken() {
  [$("#login").hidden, $("#app").hidden] = [false, true];
  $("#login input").focus();
}

async function logIn(token) {
  try {
    await call("POST", "login", {token});
    $("#login").reset();
    show("#login .error");
    await refresh();
  } catch (error) {
    show("#login .error", error.message);
    askForToken();
  }
}

$("#login").onsubmit = event => { event.preventDefault(); logIn($("#login input").value); };
$("#logout").onclick = () => call("POST", "logout").finally(refresh);
$("details").ontoggle = refresh;
addEventListener("acted", () => { refresh(); setTimeout(refresh, 400); });

// A token after # never leaves the browser, and is taken out of its history at once.
const token = new URLSearchParams(location.hash.slice(1)).get("token");
history.replaceState(null, "", location.pathname);
if (token) logIn(token); else refresh();
