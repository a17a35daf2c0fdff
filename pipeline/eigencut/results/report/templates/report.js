// Search, details, levels and sorting. The page reads well without this script.
// Users' text reaches the page only as text nodes, never as markup.
"use strict";

const byId = (id) => document.getElementById(id);
// `nodes` and `clusters` are columns. Nodes go from the most central on, and clusters by size.
const { nodes, levels, kept, total, weakBelow } = JSON.parse(byId("data").textContent);
const map = document.querySelector(".map");
const everyNode = nodes.id.map((_, node) => node);
const PAGE = 50;
let shownLevel = kept;

for (const level of levels) {
  level.row = new Map(level.clusters.number.map((number, row) => [number, row]));
  level.members = new Map(level.clusters.number.map((number) => [number, []]));
  level.ofNode.forEach((number, node) => level.members.get(number)?.push(node));
}

function filled(element, attributes, ...children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat(Infinity).filter(Boolean));
  return element;
}
const html = (tag, ...rest) => filled(document.createElement(tag), ...rest);
const svg = (tag, ...rest) => filled(document.createElementNS(map.namespaceURI, tag), ...rest);
const note = (text) => html("p", { class: "note" }, text);
const count = (value) => value.toLocaleString("en");
const nameOf = (node) => nodes.name?.[node] ?? nodes.id[node];
const field = (depth, number, name) => levels[depth].clusters[name]?.[levels[depth].row.get(number)];

function clusterButton(depth, number) {
  if (number < 0) return "none";
  const swatch = html("span", { class: "swatch", style: `color: ${field(depth, number, "colour")}` });
  return html("button", { "data-level": depth, "data-cluster": number }, swatch, `${number}`);
}

function nodeButton(node) {
  return html("button", { "data-node": node }, html("bdi", {}, nameOf(node)));
}

function facts(pairs) {
  const rows = pairs.filter(([, value]) => value != null);
  const cells = ([name, value]) => [html("th", {}, name), html("td", {}, value)];
  return html("table", { class: "facts" }, rows.map((pair) => html("tr", {}, cells(pair))));
}

function section(title, items, render) {
  if (!items?.length) return null;
  const list = html("ul", {});
  const more = html("button", {}, "Show more");
  more.onclick = () => {
    const next = items.slice(list.children.length, 3 * list.children.length + PAGE);
    list.append(...next.map((item) => html("li", {}, render(item))));
    more.hidden = list.children.length === items.length;
  };
  more.onclick();
  return html("section", { class: title.toLowerCase() }, html("h4", {}, title), list, more);
}

function dots(members, attributes) {
  const drawn = members.filter((node) => nodes.x[node] >= 0);
  const d = drawn.map((node) => `M${nodes.x[node] / 10} ${nodes.y[node] / 10}h0`).join("");
  return svg("path", { d, ...attributes });
}

function nearest(members, x, y) {
  const distance = (node) => (nodes.x[node] - x) ** 2 + (nodes.y[node] - y) ** 2;
  return members.reduce((best, node) => (distance(node) < distance(best) ? node : best));
}

// The numbers of the largest clusters, each on a node in its middle, where there is room.
function numbers(clusters) {
  const placed = [];
  for (const [number, members] of clusters.slice(0, 100)) {
    const mean = (values) => members.reduce((sum, node) => sum + values[node], 0) / members.length;
    const node = nearest(members, mean(nodes.x), mean(nodes.y));
    const [x, y] = [nodes.x[node] / 10, nodes.y[node] / 10];
    const isFree = placed.every((other) => Math.abs(other.x - x) > 32 || Math.abs(other.y - y) > 20);
    if (x >= 0 && isFree) placed.push({ number, x, y });
  }
  return placed.map(({ number, x, y }) => svg("text", { x, y, dy: ".35em" }, `${number}`));
}

function showLevel(depth) {
  const clusters = [...levels[depth].members].filter(([, members]) => members.length);
  const byColour = new Map();
  for (const node of everyNode) {
    const stroke = field(depth, levels[depth].ofNode[node], "colour") ?? "#9aa3b0";
    (byColour.get(stroke) ?? byColour.set(stroke, []).get(stroke)).push(node);
  }
  byId("dots").replaceChildren(...[...byColour].map(([stroke, own]) => dots(own, { stroke })));
  byId("numbers").replaceChildren(...(depth === kept ? [] : numbers(clusters)));
  map.classList.toggle("other-level", depth !== kept);
  byId("level").value = shownLevel = depth;
}

function show(title, marks, ...parts) {
  const close = html("button", { class: "close", "aria-label": "Close" }, "×");
  close.onclick = () => show(null, []);
  byId("details").replaceChildren(title ? html("div", {}, close, html("h3", {}, title), parts) : "");
  byId("details").hidden = !title;
  byId("marks").replaceChildren(...marks);
  map.classList.toggle("marked", marks.length > 0);
}

function showNode(node) {
  const number = levels[shownLevel].ofNode[node];
  const place = { cx: nodes.x[node] / 10, cy: nodes.y[node] / 10, r: 11, class: "ring" };
  const others = levels.map((level, depth) => [`level_${depth}`, clusterButton(depth, level.ofNode[node])]);
  const peers = dots(levels[shownLevel].members.get(number) ?? [], { stroke: field(shownLevel, number, "colour") });
  show(
    html("bdi", {}, nameOf(node)),
    nodes.x[node] < 0 ? [] : [peers, svg("circle", place)],
    facts([
      ["id", html("bdi", {}, nodes.id[node])],
      ["cluster", clusterButton(kept, levels[kept].ofNode[node])],
      ["strength", nodes.strength[node] < 0 ? null : `${nodes.strength[node] / 10}%`],
      ["runner-up", clusterButton(kept, nodes.runner_up[node])],
      ["stability", nodes.stability?.[node] >= 0 ? (nodes.stability[node] / 1000).toFixed(2) : null],
      ...others.filter((_, depth) => depth !== kept),
    ]),
    note(nodes.strength[node] < 0 ? "It was set aside." : "Strength is the share of its weight that agrees with its cluster."),
  );
}

function showCluster(depth, number) {
  if (depth !== shownLevel) showLevel(depth);
  const own = (name) => field(depth, number, name);
  const members = levels[depth].members.get(number) ?? [];
  const below = levels[depth + 1]?.clusters;
  const children = below?.number.filter((_, row) => below.parent[row] === number);
  const stability = own("stability");
  const beside = (at, other, text) => [clusterButton(at, other), html("span", { class: "note" }, text)];
  show(
    [`Cluster ${number}`, depth !== kept && ` of level_${depth}`, " ", stability < weakBelow && stability !== null && html("mark", { class: "weak" }, "weak")],
    [dots(members, { stroke: own("colour") })],
    facts([
      ["nodes", count(own("size") ?? 0)],
      ["stability", stability?.toFixed(2)],
      ["part of", depth ? clusterButton(depth - 1, own("parent")) : null],
    ]),
    section("Profile", own("profile"), ([column, value, remark]) => [html("bdi", {}, column), ": ", html("b", {}, value), ` (${remark})`]),
    section("Neighbours", own("neighbours"), ([other, weight]) => beside(depth, other, `weight ${weight}`)),
    section("Children", children, (child) => beside(depth + 1, child, `${count(field(depth + 1, child, "size"))} nodes`)),
    section("Members", members, nodeButton),
    members.length < own("size") && note(`These are its ${count(members.length)} most central.`),
    depth !== kept && note(`Only the clusters of level_${kept} have a profile and neighbours.`),
  );
}

const folded = (text) => (text ?? "").normalize("NFD").replace(/\p{M}/gu, "").trim().toLowerCase();
let keys;

function search() {
  const query = folded(byId("search").value);
  keys ??= everyNode.map((node) => [folded(nodes.id[node]), folded(nodes.name?.[node])]);
  const hits = query ? everyNode.filter((node) => keys[node].some((key) => key.includes(query))) : [];
  // The exact id comes first, and then the texts that have least besides the query.
  const length = (node) => Math.min(...keys[node].map((key) => (key.includes(query) ? key.length : 1e9)));
  const misfit = new Map(hits.map((node) => [node, nodes.id[node] === byId("search").value ? 0 : length(node)]));
  hits.sort((first, second) => misfit.get(first) - misfit.get(second));
  const among = everyNode.length < total ? ` among the ${count(everyNode.length)} most central` : "";
  const none = query && !hits.length ? note(`No such node${among}.`) : "";
  byId("hits").replaceChildren(hits.length > 1 ? section("Matches", hits, nodeButton) : none);
  hits.length ? showNode(hits[0]) : show(null, []);
}

function sortBy(header) {
  const table = header.closest("table");
  const sign = header.getAttribute("aria-sort") === "descending" ? 1 : -1;
  const text = (row) => row.cells[header.cellIndex].textContent;
  const value = (row) => Number(text(row).replaceAll(",", "").match(/-?[\d.]+(e-?\d+)?/)?.[0] ?? -1e300);
  const compare = header.matches(".text")
    ? (a, b) => text(a).localeCompare(text(b), "en", { numeric: true })
    : (a, b) => value(a) - value(b);
  table.tBodies[0].append(...[...table.tBodies[0].rows].sort((a, b) => sign * compare(a, b)));
  for (const other of table.tHead.rows[0].cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
}

function nodeAt(event) {
  const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());
  return nearest(everyNode.filter((node) => nodes.x[node] >= 0), 10 * x, 10 * y);
}

document.addEventListener("click", (event) => {
  const target = event.target.closest("[data-cluster], [data-node], .sortable thead th, .map");
  if (!target) return;
  if (target.matches("th")) return sortBy(target);
  const { node, cluster, level = kept } = target.dataset;
  if (node) showNode(+node);
  else if (cluster) showCluster(+level, +cluster);
  else if (levels[shownLevel].ofNode[nodeAt(event)] >= 0) showCluster(shownLevel, levels[shownLevel].ofNode[nodeAt(event)]);
  byId("details").scrollIntoView({ block: "nearest" });
});
for (const control of document.querySelectorAll("[data-cluster], .sortable thead th")) {
  control.tabIndex = 0;
  control.onkeydown = (event) => event.key === "Enter" && control.click();
}
byId("search").oninput = search;
byId("level").onchange = (event) => {
  show(null, []);
  showLevel(+event.target.value);
};
document.body.classList.add("scripted");
showLevel(kept);
