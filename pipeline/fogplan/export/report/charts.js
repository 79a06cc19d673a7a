// The front and the map as plotly figures. `shared` and `view` are what payload.py packs.
"use strict";

const digits = (value) => value.toLocaleString("en", value >= 100
  ? { maximumFractionDigits: 0 } : { minimumSignificantDigits: 3, maximumSignificantDigits: 3 });
const percent = (share, places = 0) => `${(100 * share).toFixed(places)}%`;
const counted = (number, word) => `${number.toLocaleString("en")} ${word}${number === 1 ? "" : "s"}`;
// plotly reads tags in its labels, so a user's names go in as entities.
const asText = (name) => (name.length > 60 ? `${name.slice(0, 59)}…` : name).replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);

function describe(layout) {
  const parts = [
    counted(layout.nodes, "node"), `cost ${layout.cost.toLocaleString("en")}`, `${digits(layout.delay_ms)} ms`,
    `${digits(layout.energy_j)} J`, `${percent(layout.deadline_miss_share, 1)} missed`,
  ];
  return layout.gap == null ? parts : [...parts, `gap ${percent(Math.ceil(layout.gap * 1e4 - 1e-6) / 1e4, 2)}`];
}

function dots(layouts, style) {
  return {
    mode: "markers", hoverinfo: "text",
    x: layouts.map((each) => each.delay_ms), y: layouts.map((each) => each.energy_j),
    customdata: layouts.map((each) => each.layout ?? null),
    hovertext: layouts.map((each) => [`<b>${each.name ?? `Layout ${each.layout}`}</b>`, ...describe(each)].join("<br>")),
    ...style,
  };
}

function frontFigure(shared, view, front, number) {
  const { ink, muted, accent, highlight } = shared.colours;
  const [x, y] = front.bound;
  const axis = (text) => ({ title: { text, standoff: 8 }, gridcolor: "#edf0f4", zeroline: false, automargin: true });
  const colours = front.layouts.map((each) => (each.layout in view.maps ? accent : "#a9d3d0"));
  const data = [
    dots(front.layouts, { name: "layouts", marker: { size: 7, color: colours } }),
    { name: "proven bound", x, y, mode: "lines", hoverinfo: "skip", line: { color: muted, width: 1.2, dash: "dash" } },
    dots(front.layouts.filter((each) => each.compromise), {
      name: "recommended", marker: { symbol: "star", size: 15, color: highlight, line: { color: ink, width: 1 } },
    }),
    ...front.baselines.map((baseline, row) => dots([baseline], {
      name: baseline.label,
      marker: { symbol: ["x-open", "triangle-up-open", "triangle-down-open"][row], size: 10, color: ink },
    })),
    dots(front.layouts.filter((each) => each.layout === number), {
      hoverinfo: "skip", showlegend: false, marker: { symbol: "circle-open", size: 23, color: ink, line: { width: 2 } },
    }),
  ];
  const layout = {
    xaxis: axis("mean delay of a request (ms)"), yaxis: { ...axis("energy of a request (J)"), range: [...front.energy_range] },
    legend: { x: 1, y: 1, xanchor: "right", bgcolor: "#ffffffcc" }, margin: { l: 50, r: 8, t: 24, b: 44 },
    uirevision: view.name, ...commonLayout(shared),
  };
  return { data, layout, config: { ...CONFIG, modeBarButtons: [["toImage", "autoScale2d"]] } };
}

const CONFIG = { displaylogo: false, responsive: true, showTips: false };

function commonLayout({ colours }) {
  return {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: colours.ink },
    hovermode: "closest", hoverlabel: { bgcolor: "#fff", bordercolor: colours.muted, font: { color: colours.ink }, align: "left" },
  };
}

// Many lines as one trace. Each comes as its first point and the steps from there.
function path(lines, style) {
  const x = [], y = [];
  for (const steps of lines) {
    for (let at = 0, east = 0, north = 0; at < steps.length; at += 2) {
      x.push(east += steps[at]);
      y.push(north += steps[at + 1]);
    }
    x.push(null);
    y.push(null);
  }
  return { x, y, mode: "lines", hoverinfo: "skip", ...style };
}

function circle({ xy: [x, y], range_m }) {
  const sides = 48, turn = 2 * Math.PI / sides, side = 2 * range_m * Math.sin(turn / 2);
  const steps = Array.from({ length: sides }, (_, at) => [-side * Math.sin(turn * (at + 0.5)), side * Math.cos(turn * (at + 0.5))]);
  return [x + range_m, y, ...steps.flat()];
}

function delayTraces(shared, view, classes, width) {
  const side = shared.cell_m, idle = shared.delay_colours.length - 1;
  const square = ([x, y]) => [x - side / 2, y - side / 2, side, 0, 0, side, -side, 0, 0, -side];
  const traces = shared.delay_colours.map((color, number) => {
    const places = (view.cells ?? shared.roads).filter((_, row) => +classes[row] === number);
    return view.cells
      ? path(places.map(square), { name: "delay", fill: "toself", fillcolor: `${color}99`, line: { width: 0 } })
      : path(places, { name: "delay", line: { color, width: number === idle ? 0.6 * width : width } });
  });
  return [traces.pop(), ...traces];
}

function nodeTrace(nodes, look, size) {
  return {
    name: look.plural, mode: "markers", hoverinfo: "text",
    x: nodes.map((node) => node.xy[0]), y: nodes.map((node) => node.xy[1]), customdata: nodes.map((node) => node.site),
    hovertext: nodes.map((node) => `<b>${asText(node.name)}</b><br>${node.role}: ${asText(node.node)}, ${asText(node.link)}`
      + `<br>${node.load_mips} MIPS, ${percent(node.utilisation)} utilised`),
    marker: { symbol: look.shape, color: look.colour, opacity: 1, size: nodes.map(size), line: { color: "#fff", width: 1 } },
  };
}

function mapFigure(shared, view, number, nodes, { coverage, tracks, site }) {
  const width = shared.road_width, many = nodes.length >= 40;
  const heaviest = Math.max(0.1, ...nodes.map((node) => node.load_mips));
  const size = (node) => (many ? 9.5 : 13) * Math.sqrt(0.35 + node.load_mips / heaviest);
  const ofKind = (kind) => nodes.filter((node) => node.kind === kind);
  const ranges = (some, colour, name) => path(some.map(circle), {
    name, fill: "toself", fillcolor: `${colour}0d`, line: { color: `${colour}55`, width: 1 },
  });
  const delays = delayTraces(shared, view, view.maps[number].delay_class, width);
  const data = [
    path(shared.outline, { line: { color: shared.delay_colours.at(-1), width: 1, dash: "dash" } }),
    ...(view.cells ? delays : []),  // cells lie under the tracks, and roads over them
    ranges(coverage ? ofKind("rsu") : [], shared.kinds.rsu.colour, "coverage"),
    ...["taxi", "bus"].map((kind) => path(tracks ? ofKind(kind).flatMap((node) => node.track) : [], {
      name: "tracks", line: { color: shared.kinds[kind].colour + (many ? "20" : "48"), width: 3.2 * width },
    })),
    ...(view.cells ? [] : delays),
    ...nodes.filter((node) => node.site === site).flatMap((node) => {
      const color = shared.kinds[node.kind].colour;
      return [{ ...ranges([node], color, "singled out"), line: { color, width: 2 } }, path(node.track, { line: { color, width: 3.5 } })];
    }),
    ...["taxi", "bus", "rsu"].map((kind) => nodeTrace(ofKind(kind), shared.kinds[kind], size)),
  ];
  const layout = {
    xaxis: { visible: false, range: [0, shared.size[0]] }, yaxis: { visible: false, range: [0, shared.size[1]], scaleanchor: "x" },
    showlegend: false, dragmode: "pan", margin: { l: 0, r: 0, t: 0, b: 0 }, uirevision: "kept", ...commonLayout(shared),
  };
  const modeBarButtons = [["toImage", "zoomIn2d", "zoomOut2d", "resetScale2d"]];
  return { data, layout, config: { ...CONFIG, scrollZoom: true, doubleClick: "reset", displayModeBar: true, modeBarButtons } };
}
