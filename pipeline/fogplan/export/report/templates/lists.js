// The list of nodes and that of the worst-served streets. Both follow the layout that is shown.

// A node's figures, each shown where the layout has it. The list leaves out those that are `onMapOnly`.
const FIGURES = [
  { key: "stage", heading: "Stage", say: (stage, node) => (node.installed ? "–" : String(stage)) },
  { key: "cost", heading: "Cost", say: (cost, node) => (node.installed && !cost ? "installed" : money(cost)) },
  { key: "install_cost", heading: "To install", say: money, onMapOnly: true },
  { key: "yearly_cost", heading: "To run, a year", say: money, onMapOnly: true },
  { key: "share_served", heading: "Requests served", say: (share) => percent(share) },
  { key: "share_lost_without", heading: "Lost if it fails", say: (share) => percent(share) },
  { key: "busy_ratio", heading: "Channel busy", say: (share) => percent(share, 0) },
  { key: "load_mips", heading: "Load", say: (mips) => `${mips.toFixed(1)} MIPS`, onMapOnly: true },
  { key: "utilisation", heading: "Computer in use", say: (share) => percent(share, 0), onMapOnly: true },
  { key: "airtime", heading: "Airtime in use", say: (share) => percent(share, 0), onMapOnly: true },
  { key: "peak_utilisation", heading: "Booked at peak", say: (share) => percent(share, 0) },
];

function hardwareOf(node) {
  const kind = `${node.designated ? "designated " : ""}${state.shared.kinds[node.kind].singular}`;
  const channel = node.channel == null ? "" : `, channel ${node.channel}`;
  return `${kind}: ${node.count > 1 ? `${node.count} × ` : ""}${node.node}, ${node.link}${channel}`;
}

function detailsOf(node) {
  const position = make("span", { className: "on-paper" }, node.position && ` · ${node.position}`);
  return make("small", {}, hardwareOf(node), position);
}

function badge(node, text = node.item ?? "") {
  const made = make("span", { className: `badge ${node.kind}${node.installed ? " installed" : ""}` }, text);
  made.style.setProperty("--colour", colourOf(node));
  return made;
}

// The button is the keyboard's way in. Its click bubbles up to the row.
function rowFor(mark, name, before, details, cells) {
  const button = make("button", { className: "link", type: "button" }, name);
  const row = make("tr", { onclick: () => goTo(mark) },
    make("td", { className: "number" }, before),
    make("td", { className: "text name" }, button, ...details),
    ...cells.map((text) => make("td", {}, text)));
  Object.assign(row.dataset, mark);
  return row;
}

function sortBy(key) {
  Object.assign(state, { sortKey: key, sortSign: key === state.sortKey ? -state.sortSign : 1 });
  drawLists();
  element(`sort-${key}`).focus();
}

function heading({ key, heading: text }) {
  const button = make("button", { id: `sort-${key}`, className: "link", onclick: () => sortBy(key) }, text);
  const ariaSort = key !== state.sortKey ? null : state.sortSign > 0 ? "ascending" : "descending";
  return make("th", { className: { item: "number", label: "text" }[key] ?? "", ariaSort }, button);
}

function drawNodeList() {
  const { nodes, sortKey, sortSign } = state, table = element("nodes");
  const figures = FIGURES.filter(({ key, onMapOnly }) => !onMapOnly && nodes.some((node) => node[key] != null));
  const order = (one, other) => (typeof one === "string" ? one.localeCompare(other, "en", { numeric: true }) : one - other);
  const rows = [...nodes].sort((one, other) => sortSign * order(one[sortKey], other[sortKey])).map((node) => rowFor(
    { site: node.site }, node.label, badge(node), [detailsOf(node)],
    figures.map(({ key, say }) => (node[key] == null ? "" : say(node[key], node))),
  ));
  const columns = [{ key: "item", heading: "No." }, { key: "label", heading: "What, and where" }, ...figures];
  table.tHead.replaceChildren(make("tr", {}, ...columns.map(heading)));
  table.tBodies[0].replaceChildren(...rows);
  table.hidden = nodes.length === 0;
  labelCells(table);
}

function drawStreetList() {
  const { worst } = state.view.maps[state.number], { names } = streets();
  element("streets").tBodies[0].replaceChildren(...worst.map(([street, onTime, ofLate], row) => rowFor(
    { street }, names[street], `${row + 1}.`, [], [percent(onTime, 0), percent(ofLate)],
  )));
  element("streets").hidden = worst.length === 0;
  element("none-late").hidden = worst.length > 0;
}

function markRows() {
  const [key, value] = Object.entries(state.marked)[0] ?? [];
  for (const row of all("tr[data-site], tr[data-street], tr[data-group]")) {
    row.classList.toggle("chosen", key != null && row.dataset[key] === String(value));
  }
}

function drawLists() {
  drawNodeList();
  drawStreetList();
  markRows();
}
