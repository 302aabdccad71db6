// The power flows: each asset on a ring, joined to the site's busbar in the middle.

import {kw, look, percent, show, svg} from "./dom.js";

const WIDTH = 400, RADIUS = 28, MOST_NODES = 8, IDLE_KW = 0.05;
const ICONS = {
  grid: "M7 22L11 2h2l4 20M5 7h14M4 12h16M9 12l7 6M15 12l-7 6",
  load: "M3 11l9-8 9 8M5 10v11h14V10M10 21v-6h4v6",
  sun: "M8 12a4 4 0 1 0 8 0a4 4 0 1 0-8 0M12 2v3M12 19v3M2 12h3M19 12h3M5 5l2 2M17 17l2 2M5 19l2-2M17 7l2-2",
  store: "M7 5h10v17H7zM10 2h4M13 9l-3 5h4l-3 4",
  car: "M3 17v-5l3-6h12l3 6v5zM3 12h18M6 17v3M18 17v3M7 14.5h1M16 14.5h1",
  heat: "M12 2c1 5 7 7 7 13a7 7 0 0 1-14 0c0-3 2-4 3-6 1 2 1 3 2 3 2-2 1-6 2-10z",
  other: "M13 2L5 14h6l-1 8 9-13h-6z",
};

// A large site is shown by kind.
function nodesOf(status) {
  let nodes = Object.entries(status.assets)
    .filter(([, asset]) => asset.carrier === "electricity" || asset.power_kw)
    .map(([name, asset]) => ({name, ...asset}));
  if (nodes.length >= MOST_NODES) {
    const kinds = new Map(nodes.map(node => [look(node.type), nodes.filter(each => look(each.type) === look(node.type))]));
    nodes = [...kinds.values()].map(kind => kind.length === 1 ? kind[0] : {
      name: `${kind[0].name} +${kind.length - 1}`,
      type: kind[0].type,
      soc: null,
      power_kw: kind.reduce((sum, node) => sum + node.power_kw, 0),
    });
  }
  const power = status.grid_kw, name = status.outage ? "grid: down" : power < -IDLE_KW ? "export" : power > IDLE_KW ? "import" : "grid";
  return [{name, type: "grid", soc: null, power_kw: power === null ? null : -power}, ...nodes];
}

function drawn(node, angle, mostKw, height) {
  const [middleX, middleY] = [WIDTH / 2, height / 2];
  const [x, y] = [middleX - 148 * Math.cos(angle), middleY - (middleY - 72) * Math.sin(angle)];
  const amount = Math.abs(node.power_kw), wire = `M${x} ${y}L${middleX} ${middleY}`;
  const width = Math.round(3 + 6 * amount / mostKw), textY = y < middleY - 1 ? y - RADIUS - 27 : y + RADIUS + 21;
  const name = node.name.length > 14 ? `${node.name.slice(0, 13)}…` : node.name;
  return svg("g", {class: look(node.type)},
    svg("title", {}, node.name),
    svg("path", {class: "wire", d: wire, "stroke-width": width}),
    amount > IDLE_KW && svg("path", {class: `current ${node.power_kw > 0 ? "outward" : ""}`, d: wire, "stroke-width": width}),
    svg("circle", {class: "node", cx: x, cy: y, r: RADIUS}),
    node.soc > 0.005 && svg("circle", {
      class: "gauge", cx: x, cy: y, r: RADIUS, pathLength: 1, "stroke-dasharray": `${node.soc.toFixed(2)} 1`,
      transform: `rotate(-90 ${x} ${y})`,
    }),
    svg("path", {class: "icon", d: ICONS[look(node.type)], transform: `translate(${x - 15} ${y - 15}) scale(1.25)`}),
    svg("text", {class: "amount", x, y: textY}, kw(node.power_kw === null ? null : amount)),
    svg("text", {x, y: textY + 17}, node.soc === null ? name : `${name} · ${percent(node.soc)}`),
  );
}

export function showFlows(status) {
  const nodes = nodesOf(status), mostKw = Math.max(1, ...nodes.map(node => Math.abs(node.power_kw)));
  const height = nodes.length > 4 ? 430 : 340;
  const words = nodes.map(node => `${node.name} ${node.power_kw > 0 ? "takes" : "gives"} ${kw(Math.abs(node.power_kw))}`);
  // The first load stands opposite the grid, so that power reads from left to right.
  const load = nodes.findIndex(node => node.type === "load");
  if (load > 0) nodes.splice(Math.floor(nodes.length / 2), 0, ...nodes.splice(load, 1));
  show("#flows", svg("svg", {viewBox: `0 0 ${WIDTH} ${height}`, role: "img", "aria-label": words.join(", ")},
    nodes.map((node, index) => drawn(node, 2 * Math.PI * index / nodes.length, mostKw, height)),
    svg("circle", {class: "hub", cx: WIDTH / 2, cy: height / 2, r: 9}),
  ));
}
