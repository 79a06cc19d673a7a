// What the reports of a plan and of a deployment share. `shared` and `view` are what payload.py packs.
// Each report's own script gives `chartFigure`, `drawCaptions` and `recommended`.
"use strict";

const element = (id) => document.getElementById(id);
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
// `number` is the layout that is shown. `marked` is one of {site}, {street} and {group}, or empty.
const state = { shared: null, view: null, number: null, nodes: [], marked: {}, sortKey: "item", sortSign: 1 };
const AMOUNT = new Intl.NumberFormat("en", { maximumFractionDigits: 2 });
const PRINTED_WIDTH_PX = 680;

async function unpack(script) {
  const letters = atob(script.textContent), bytes = new Uint8Array(letters.length);
  for (let at = 0; at < letters.length; at++) bytes[at] = letters.charCodeAt(at);
  return await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

// Strings among the children become text, so a user's names are never read as HTML.
function make(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const percent = (share, places = 1) => `${(100 * share).toFixed(places)}%`;
const counted = (number, word) => `${number.toLocaleString("en")} ${word}${number === 1 ? "" : "s"}`;
// plotly reads tags in its labels, so a user's names go in as entities.
const asText = (name) => name.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);

function money(value) {
  const amount = AMOUNT.format(value >= 1000 ? Math.round(value) : value);
  return state.shared.currency ? `${amount} ${state.shared.currency}` : amount;
}

const CHART_CONFIG = { displayModeBar: false, responsive: true, showTips: false };

function axis(text, more) {
  const title = { text, standoff: 8 };
  return { title, gridcolor: "#edf0f4", zeroline: false, automargin: true, fixedrange: true, ...more };
}

function commonLayout() {
  const { ink, muted } = state.shared.colours;
  return {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: ink },
    margin: { l: 50, r: 8, t: 24, b: 44 }, dragmode: false, hovermode: "closest",
    legend: { orientation: "h", y: 1.02, yanchor: "bottom" },
    hoverlabel: { bgcolor: "#fff", bordercolor: muted, font: { color: ink }, align: "left" },
  };
}

function chartStyles() {
  const { ink, muted, highlight } = state.shared.colours;
  const marker = (symbol, size, color, width) => ({ symbol, size, color, line: { color: ink, width } });
  return {
    bound: { name: "proven bound", mode: "lines", hoverinfo: "skip", line: { color: muted, width: 1.2, dash: "dash" } },
    star: { name: "recommended", hoverinfo: "skip", marker: marker("star", 16, highlight, 1) },
    ring: { hoverinfo: "skip", showlegend: false, marker: marker("circle-open", 23, ink, 2) },
  };
}

// Where dots overlap, plotly gives a click to the smallest. So the star gets a button of its own on top.
function starButton({ x: [x], y: [y], hovertext: [hovertext] }) {
  return { x, y, hovertext, text: " ", width: 16, height: 16, showarrow: false, captureevents: true };
}

// The nodes of the layout that is shown, each with its site, its hardware and its figures.
function currentNodes() {
  const { sites, options, maps } = state.view, { nodes } = maps[state.number];
  return nodes.site.map((site, row) => {
    const figures = Object.fromEntries(Object.entries(nodes).map(([key, values]) => [key, values[row]]));
    return { ...sites[site], ...options[figures.option], ...figures };
  });
}

const mapped = () => Object.keys(state.view.maps).map(Number);

// A layout without a map gives way to the nearest that has one.
async function showLayout(asked) {
  const number = mapped().reduce((best, each) => (Math.abs(each - asked) < Math.abs(best - asked) ? each : best));
  state.number = number;
  state.nodes = currentNodes();
  document.body.classList.toggle("other-layout", number !== recommended());
  for (const place of all(".layout-number")) place.textContent = number;
  drawCaptions();
  drawLists();
  drawMap();
  if (element("front")) {
    Object.assign(element("layout"), { max: mapped().length - 1, value: mapped().indexOf(number) });
    await Plotly.react("front", chartFigure());
  }
  document.body.dataset.shown = `${state.view.name} ${state.number}`;
}

// On a phone, each row of a wide table becomes a card whose figures carry their headings.
function labelCells(table) {
  const headings = all("thead th", table).map((heading) => heading.textContent.trim());
  table.classList.toggle("cards", headings.length > 4);
  for (const cell of all("tbody td", table)) cell.dataset.label = headings[cell.cellIndex];
}

function fitToPaper(isPrinting) {
  for (const chart of all(".js-plotly-plot")) {
    Plotly.relayout(chart, isPrinting ? { width: PRINTED_WIDTH_PX, height: 300 } : { width: null, height: null });
  }
  drawView(isPrinting ? PRINTED_WIDTH_PX : undefined);
}

function listen() {
  if (element("front")) {
    element("front").on("plotly_click", ({ points: [{ customdata }] }) => customdata == null || showLayout(customdata));
    element("front").on("plotly_clickannotation", () => showLayout(recommended()));
    element("layout").oninput = (event) => showLayout(mapped()[event.target.value]);
  }
  for (const button of all(".to-recommended")) button.onclick = () => showLayout(recommended());
  for (const row of all("[data-group]")) row.onclick = () => goTo({ group: +row.dataset.group });
  for (const table of all("table")) labelCells(table);
  const link = (part) => make("a", { href: `#${part.id}` }, part.dataset.nav);
  element("contents").append(...all("[data-nav]").map(link));
  addEventListener("beforeprint", () => fitToPaper(true));
  addEventListener("afterprint", () => fitToPaper(false));
  listenToMap();
}
