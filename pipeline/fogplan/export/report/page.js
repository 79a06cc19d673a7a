// What the reader has chosen, and keeping the page in step with it.
const element = (id) => document.getElementById(id);
const state = { shared: null, view: null, number: null, site: null, sortKey: "load_mips", sortSign: -1 };

async function unpack(script) {
  const bytes = Uint8Array.from(atob(script.textContent), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

const decidingFront = () => state.shared.joint_front ?? state.view.front;
const recommended = () => decidingFront().layouts.find((each) => each.compromise).layout;
const mapped = () => Object.keys(state.view.maps).map(Number);

function currentNodes() {
  const map = state.view.maps[state.number];
  return map.site.map((site, row) => {
    const node = { site, ...state.view.sites[site], ...state.view.options[map.option[row]] };
    for (const key of ["load_mips", "utilisation", "peak_utilisation"]) node[key] = map[key][row];
    const status = node.designated ? "designated " : node.installed ? "installed " : "";
    return { ...node, role: status + state.shared.kinds[node.kind].singular, cost: node.installed ? 0 : node.cost };
  });
}

function drawTable(nodes) {
  const { sortKey, sortSign } = state, body = document.createElement("tbody");
  const order = (one, other) => (typeof one === "string" ? one.localeCompare(other, "en", { numeric: true }) : one - other);
  for (const node of [...nodes].sort((one, other) => sortSign * order(one[sortKey], other[sortKey]))) {
    const row = body.insertRow();
    row.classList.toggle("chosen", node.site === state.site);
    row.onclick = () => singleOut(node.site);
    for (const text of [node.name, node.role, node.node, node.link, node.edge]) {
      Object.assign(row.insertCell(), { textContent: text, title: text, className: "text" });
    }
    const figures = [node.cost.toLocaleString("en"), node.load_mips.toFixed(1), percent(node.utilisation), percent(node.peak_utilisation)];
    for (const text of figures) row.insertCell().textContent = text;
  }
  element("nodes").tBodies[0].replaceWith(body);
}

function drawCaptions(nodes) {
  const { view, number } = state;
  const figuresIn = (front) => describe(front.layouts.find((each) => each.layout === number)).join(", ");
  const name = `Layout ${number}${number === recommended() ? " (recommended)" : ""}`;
  const here = state.shared.joint_front ? ` In this window: ${figuresIn(view.front)}.` : "";
  element("figures").textContent = `${name}: ${figuresIn(decidingFront())}.${here}`;
  element("map-title").textContent = `${name}, ${element("window").selectedOptions[0].text}`;
  element("nodes-title").textContent = `${counted(nodes.length, "node")} of layout ${number}`;
  element("command").textContent = `fogplan export RUN_DIR --window ${view.name} --pick ${number} --to fog.gpkg`;
  Object.assign(element("layout"), { max: mapped().length - 1, value: mapped().indexOf(number) });
}

function drawScale() {
  const map = element("map"), [west, east] = map.layout.xaxis.range;
  const metres = Number(((east - west) / 7).toPrecision(1));
  element("scale").style.width = `${map.clientWidth * metres / (east - west)}px`;
  element("scale").textContent = metres >= 1000 ? `${metres / 1000} km` : `${metres} m`;
}

async function draw() {
  const { shared, view, number, site } = state, nodes = currentNodes();
  const shown = { coverage: element("show-coverage").checked, tracks: element("show-tracks").checked, site };
  drawCaptions(nodes);
  drawTable(nodes);
  await Plotly.react("front", frontFigure(shared, view, decidingFront(), number));
  await Plotly.react("map", mapFigure(shared, view, number, nodes, shown));
  drawScale();
  document.body.dataset.shown = `${view.name} ${number}`;
}

function singleOut(site) {
  state.site = site === state.site ? null : site;
  return draw();
}

// A layout without a map gives way to the nearest that has one.
function showLayout(number) {
  state.number = mapped().reduce((best, each) => (Math.abs(each - number) < Math.abs(best - number) ? each : best));
  return draw();
}

async function showWindow(name) {
  element("window").value = name;
  const view = await unpack([...document.querySelectorAll("[data-of]")].find((each) => each.dataset.of === name));
  if (element("window").value !== name) return;
  Object.assign(state, { view, site: null });
  for (const part of document.querySelectorAll("[data-window]")) part.hidden = part.dataset.window !== name;
  for (const row of document.querySelectorAll("[data-opens]")) row.classList.toggle("chosen", row.dataset.opens === name);
  await showLayout((state.shared.joint_front && state.number) ?? recommended());
}

function listen() {
  const clicked = (event) => event.points[0].customdata;
  element("front").on("plotly_click", (event) => clicked(event) == null || showLayout(clicked(event)));
  element("map").on("plotly_click", (event) => singleOut(clicked(event)));
  element("map").on("plotly_relayout", drawScale);
  element("window").onchange = (event) => showWindow(event.target.value);
  element("layout").oninput = (event) => showLayout(mapped()[event.target.value]);
  element("recommended").onclick = () => showLayout(recommended());
  element("show-coverage").onchange = element("show-tracks").onchange = draw;
  for (const row of document.querySelectorAll("[data-opens]")) {
    row.onclick = () => showWindow(row.dataset.opens).then(() => scrollTo(0, 0));
  }
  for (const heading of document.querySelectorAll("[data-key]")) {
    heading.onclick = () => {
      Object.assign(state, { sortKey: heading.dataset.key, sortSign: heading.dataset.key === state.sortKey ? -state.sortSign : 1 });
      drawTable(currentNodes());
    };
  }
}

unpack(element("shared-data")).then(async (shared) => {
  state.shared = shared;
  await showWindow(document.querySelector("[data-of]").dataset.of);
  listen();
});
