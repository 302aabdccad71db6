// The bids from today on, and the calls on reserves. A site that trades in no market has no such card.
import {$, clock, day, html, kw, moment, show} from "./dom.js";

const STATUSES = {
  submitted: ["Waiting for the result", ""], accepted: ["Accepted", "good"], partly_accepted: ["Partly accepted", "good"],
  rejected: ["Rejected", "warn"], missed: ["Missed its gate", "warn"],
};

function rangeOf(powers) {
  const [least, most] = [kw(Math.min(...powers)), kw(Math.max(...powers))];
  return least === most ? most : `${least} to ${most}`;
}

function bidRow(bid) {
  const [label, tone] = STATUSES[bid.status];
  const outcome = {
    submitted: `The gate is at ${clock(bid.gate_closure)}.`, partly_accepted: `Accepted: ${rangeOf(bid.accepted_kw ?? [0])}.`,
  };
  return html("li", {},
    html("b", {}, `${day(bid.time[0])}: ${bid.product ?? "energy"}`),
    html("span", {class: `pill ${tone}`}, label),
    html("p", {class: "quiet"}, `Bid: ${rangeOf(bid.bid_kw)}. ${outcome[bid.status] ?? ""}`),
  );
}

const callRow = call => html("li", {},
  html("b", {}, `${moment(call.from)}–${clock(call.to)}: ${call.product}`),
  html("span", {class: "pill warn"}, `Called: ${kw(call.power_kw)}`),
);

export function showBids({trading}) {
  $("#trading").hidden = !trading;
  if (!trading) return;
  const rows = [...trading.calls.slice(0, 4).map(callRow), ...trading.bids.filter(bid => bid.bid_kw.some(Boolean)).map(bidRow)];
  show("#bids", rows.length ? rows : html("li", {class: "quiet"}, "Nothing is bid. The next bids are made before their gates."));
}
