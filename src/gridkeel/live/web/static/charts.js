// The last hours and the plan on one time axis. A pointer or the arrow keys read off each step.

import {$, clock, day, html, kw, look, moment, number, percent, show, svg} from "./dom.js";

const LEFT = 40, TOP = 8, AXIS = 20, MOST_SERIES = 8;
const SPARE_LOOKS = ["sky", "earth", "moss", "other", "car"];
let view = null, cursor = null;

function viewOf(status, plan, ledger, offers) {
  const start = Date.parse(plan.time[0]), stepMs = 1000 * status.step_s;
  const steps = ledger.filter(step => Date.parse(step.time) < start && Date.parse(step.time) >= start - plan.time.length * stepMs / 3);
  const joined = (column, planned) => [...steps.map(step => step.log[column] ?? null), ...planned];
  const ahead = planned => [...steps.map(() => null), ...planned];
  const taken = new Set(), unused = wanted => [wanted, ...SPARE_LOOKS].find(each => !taken.has(each) && taken.add(each)) ?? wanted;
  const assets = Object.entries(plan.assets).map(([name, own]) => ({name, own, look: unused(look(status.assets[name]?.type))}));
  const times = [...steps.map(step => step.time), ...plan.time];
  const stacked = assets.filter(({own}) => own.power_kw.some(Boolean) || own.soc)
    .map(({name, own, look}) => ({name, look, kind: "area", values: joined(`${name}_kw`, own.power_kw)}));
  const levels = key => assets.filter(({own}) => own[key]).slice(0, MOST_SERIES)
    .map(({name, own, look}) => ({name, look, kind: "level", values: joined(`${name}_${key}`, own[key])}));
  const limits = [...offers.filter(offer => offer.status === "ordered"), ...status.limits].map(limit => ({
    ...limit, limit_kw: Math.max(...[limit.limit_kw].flat()) * (limit.export ? -1 : 1),
  }));
  const panels = [
    {title: "Grid, kW", height: 150, format: kw, limits, series: [
      {name: "import less export", look: "grid", kind: "steps", values: joined("grid_kw", plan.grid_kw)},
      {name: "8 times in 10", look: "grid", kind: "band", values: ahead(plan.grid_p90_kw), lower: ahead(plan.grid_p10_kw)},
    ]},
    {title: "Assets, kW taken", height: 170, format: kw, series: stacked},
    {title: "State of charge", height: 90, format: percent, tick: percent, range: [0, 1], series: levels("soc")},
    {title: "Temperature, °C", height: 90, format: value => `${number(value)} °C`, floats: true, series: levels("temperature_c")},
    {title: `Price, ${status.currency}/kWh`, height: 90, format: value => number(value, 3), series: [
      {name: "import", look: "heat", kind: "steps", values: ahead(plan.import_price_per_kwh)},
      {name: "export", look: "load", kind: "steps", values: ahead(plan.export_price_per_kwh)},
    ]},
  ];
  return {times, stepMs, present: steps.length, panels: panels.filter(panel => panel.series.length)};
}

// What is taken piles up from zero, and what is given down from it.
function shapesOf(panel) {
  const piles = [1, -1].map(sign => ({sign, top: view.times.map(() => 0)}));
  return panel.series.flatMap(series => series.kind !== "area" ? [series] : piles.map(pile => {
    const lower = pile.top;
    pile.top = lower.map((below, index) => below + pile.sign * Math.max(pile.sign * series.values[index], 0));
    return {...series, values: pile.top, lower};
  }));
}

function ticksOf(panel, shapes) {
  const all = [...shapes.flatMap(shape => [...shape.values, ...shape.lower ?? []]), ...(panel.limits ?? []).map(each => each.limit_kw)];
  const values = panel.range ?? [...all.filter(value => value !== null), ...panel.floats ? [] : [0]];
  const low = values.reduce((a, b) => Math.min(a, b)), high = Math.max(values.reduce((a, b) => Math.max(a, b)), low + 0.01);
  const rough = (high - low) / (panel.height > 100 ? 4 : 2), power = 10 ** Math.floor(Math.log10(rough));
  const stride = power * [1, 2, 5, 10].find(factor => factor * power >= rough * 0.75);
  const first = Math.floor(low / stride + 1e-6), last = Math.ceil(high / stride - 1e-6);
  return Array.from({length: last - first + 1}, (_, index) => (first + index) * stride);
}

function pathOf(shape, x, y) {
  const corners = values => values.flatMap((value, index) => value === null ? []
    : (shape.kind === "level" ? [index + 1] : [index, index + 1]).map(at => `${x(at).toFixed(1)} ${y(value).toFixed(1)}`));
  const points = [...corners(shape.values), ...corners(shape.lower ?? []).reverse()];
  return points.length > 0 && svg("path", {class: `${shape.look} ${shape.lower ? shape.kind : "line"}`, d: `M${points.join("L")}`});
}

function chartOf(panel, width, isLast) {
  const shapes = shapesOf(panel), ticks = ticksOf(panel, shapes), count = view.times.length, bottom = TOP + panel.height;
  const x = index => LEFT + (width - LEFT) * index / count;
  const y = value => bottom - panel.height * (value - ticks[0]) / (ticks.at(-1) - ticks[0]);
  const place = time => { const index = view.times.findIndex(each => Date.parse(each) >= Date.parse(time)); return index < 0 ? count : index; };
  const hours = [1, 2, 3, 6, 12, 24].find(each => (x(each * 3.6e6 / view.stepMs) - LEFT) > 52) ?? 24;
  const marks = [...view.times.entries()].filter(([, time]) => time.slice(14, 16) === "00" && time.slice(11, 13) % hours === 0);
  const upright = (kind, at) => svg("line", {class: kind, x1: x(at), x2: x(at), y1: TOP, y2: bottom});
  const digits = Math.max(0, -Math.floor(Math.log10(ticks[1] - ticks[0]) + 1e-6));
  return svg("svg", {width, height: bottom + (isLast ? AXIS : 6), role: "img", "aria-label": panel.title},
    svg("rect", {class: "past", x: LEFT, y: TOP, width: x(view.present) - LEFT, height: panel.height}),
    marks.map(([index]) => upright("rule", index)),
    ticks.map(tick => [
      svg("line", {class: tick ? "rule" : "zero", x1: LEFT, x2: width, y1: y(tick), y2: y(tick)}),
      svg("text", {x: LEFT - 6, y: y(tick) + 4, "text-anchor": "end"}, panel.tick?.(tick) ?? number(tick, digits)),
    ]),
    shapes.map(shape => pathOf(shape, x, y)),
    (panel.limits ?? []).map(limit => svg("line", {
      class: "limit", x1: x(place(limit.from)), x2: x(place(limit.to)), y1: y(limit.limit_kw), y2: y(limit.limit_kw),
    })),
    upright("present", view.present),
    panel === view.panels[0] && svg("text", {class: "label", x: x(view.present) + 5, y: TOP + 12}, "now"),
    cursor !== null && upright("cursor", cursor + 0.5),
    isLast && marks.filter(([index]) => x(index) < width - 18).map(([index, time]) => svg("text",
      {x: x(index), y: bottom + 16, "text-anchor": "middle"}, clock(time) === "00:00" ? day(time, {weekday: "short"}) : clock(time))),
  );
}

function legendOf(panel) {
  return html("ul", {class: "legend"}, panel.series.slice(0, MOST_SERIES).map(series => {
    const value = series.values[cursor] ?? null, lower = series.lower ? `${number(series.lower[cursor])} to ` : "";
    return html("li", {class: `${series.look} ${series.kind === "band" ? "faint" : ""}`},
      html("span", {}, series.name, value !== null && html("b", {}, ` ${lower}${panel.format(value)}`)));
  }));
}

function draw() {
  const width = $("#charts").clientWidth, time = view?.times[cursor];
  if (!view || width < 2 * LEFT) return;
  const when = time ? `${moment(time)}, ${cursor < view.present ? "as measured" : "as planned"}` : "Point at a time, or use the arrow keys.";
  show("#charts", view.panels.map(panel => [
    html("div", {class: "heading"}, html("h3", {}, panel.title), legendOf(panel)),
    chartOf(panel, width, panel === view.panels.at(-1)),
  ]), html("p", {class: "when quiet", "aria-live": "polite"}, when));
}

function moveTo(index) {
  const next = index === null ? null : Math.min(Math.max(index, 0), view.times.length - 1);
  if (next !== cursor) { cursor = next; draw(); }
}

export function showCharts(status, plan, ledger, offers) {
  view = viewOf(status, plan, ledger, offers);
  const charts = $("#charts");
  charts.onpointermove = charts.onpointerdown = event =>
    moveTo(Math.floor((event.clientX - charts.getBoundingClientRect().left - LEFT) / (charts.clientWidth - LEFT) * view.times.length));
  charts.onpointerleave = event => event.pointerType === "mouse" && moveTo(null);
  charts.onblur = () => moveTo(null);
  charts.onkeydown = event => {
    const stride = {ArrowLeft: -1, ArrowRight: 1}[event.key];
    if (stride) moveTo(cursor === null ? view.present : cursor + stride);
  };
  draw();
}

addEventListener("resize", draw);
