// A deployment's cost curve, and its day hour by hour.
const recommended = () => state.view.recommended;

function bought(layout) {
  const parts = [[layout.rsus, "RSU"], [layout.lines, "bus line"], [layout.taxis, "taxi"]];
  return parts.filter(([number]) => number > 0).map((each) => counted(...each)).join(", ") || "no unit";
}

function describe(layout) {
  const replayed = layout.on_time_share == null ? [] : [`${percent(layout.on_time_share)} on time as replayed`];
  const proven = layout.least_cost > 0 ? [`that takes at least ${money(Math.floor(layout.least_cost))}`] : [];
  const planned = `${percent(layout.planned_on_time_share)} on time as planned`;
  return [bought(layout), `cost ${money(layout.cost)}`, ...replayed, planned, ...proven];
}

function along(layouts, key) {
  return { x: layouts.map((each) => each.planned_on_time_share), y: layouts.map((each) => each[key]) };
}

function dots(layouts, style) {
  const hovertext = layouts.map((each) => [`<b>Layout ${each.layout}</b>`, ...describe(each).map(asText)].join("<br>"));
  const customdata = layouts.map((each) => each.layout);
  return { mode: "markers", hoverinfo: "text", cliponaxis: false, ...along(layouts, "cost"), customdata, hovertext, ...style };
}

const goalLine = () => ({ color: state.shared.colours.highlight, width: 1.2, dash: "dot" });

function goalTraces({ curve, target: { on_time: share, budget } }) {
  const { x, y } = along(curve, "cost"), style = { mode: "lines", hoverinfo: "skip", line: goalLine() };
  if (share != null) return [{ name: "target", x: [share, share], y: [0, Math.max(...y)], ...style }];
  return budget == null ? [] : [{ name: "budget", x: [Math.min(...x), Math.max(...x)], y: [budget, budget], ...style }];
}

function chartFigure() {
  const { view, shared } = state, { bound, star, ring } = chartStyles();
  const only = (number) => view.curve.filter((each) => each.layout === number);
  const best = dots(only(recommended()), star), proven = view.curve.filter((each) => each.least_cost != null);
  const data = [
    dots(view.curve, { name: "layouts", marker: { size: 7, color: shared.colours.accent } }),
    // Between two layouts, only the bound of the cheaper one is proven.
    { ...along(proven, "least_cost"), ...bound, line: { ...bound.line, shape: "hv" } },
    ...goalTraces(view), dots(only(state.number), ring), best,
  ];
  const layout = {
    ...commonLayout(), annotations: [starButton(best)], xaxis: axis("requests on time, as planned", { tickformat: ".0%" }),
    yaxis: axis(shared.currency ? `cost (${asText(shared.currency)})` : "cost", { tickformat: ",", rangemode: "tozero" }),
  };
  return { data, layout, config: CHART_CONFIG };
}

function hoursFigure() {
  const { hours, worst_hour: worst, target } = state.view, { accent, muted, faint, worst: red } = state.shared.colours;
  const own = hours.filter((hour) => hour.is_planned), others = hours.filter((hour) => !hour.is_planned);
  const column = (rows, key) => ({ x: rows.map((hour) => hour.label), y: rows.map((hour) => hour[key]) });
  const shares = (rows, key, style) => (
    { ...column(rows, key), yaxis: "y2", mode: "lines+markers", hovertemplate: "%{y:.1%}", ...style });
  const data = [
    { type: "bar", name: "requests", ...column(own, "requests"), marker: { color: faint }, hovertemplate: "%{y:,.0f}" },
    shares(own, "on_time_share", { name: "on time", line: { color: accent, width: 2.5 } }),
    ...[...new Set(others.map((hour) => hour.traffic))].map((traffic) => shares(
      others.filter((hour) => hour.traffic === traffic), "on_time_share", { name: asText(traffic), line: { width: 1.2 } },
    )),
    shares(own, "cloud_only_on_time_share", { name: "cloud only", line: { color: muted, width: 1.2 }, marker: { size: 4 } }),
    shares(own.filter((hour) => hour.start_s === worst.start_s), "on_time_share", {
      name: "worst hour", mode: "markers", hovertemplate: null, hoverinfo: "skip",
      marker: { symbol: "circle-open", size: 16, color: red, line: { width: 2 } },
    }),
  ];
  const level = { type: "line", xref: "paper", x0: 0, x1: 1, yref: "y2", y0: target.on_time, y1: target.on_time };
  const layout = {
    ...commonLayout(), hovermode: "x unified",
    shapes: target.on_time == null ? [] : [{ ...level, name: "target", showlegend: true, line: goalLine() }],
    xaxis: axis("hour that starts at", { type: "category" }), yaxis: axis("requests", { side: "right", showgrid: false }),
    yaxis2: axis("on time", { overlaying: "y", side: "left", tickmode: "auto", tickformat: ".0%", range: [0, 1.06] }),
  };
  return { data, layout, config: CHART_CONFIG };
}

function drawCaptions() {
  const { view, number } = state, layout = view.curve.find((each) => each.layout === number);
  const fresh = (kind) => state.nodes.filter((node) => node.kind === kind && !node.installed);
  const taxis = fresh("taxi").reduce((sum, node) => sum + node.count, 0);
  const added = bought({ rsus: fresh("rsu").length, lines: fresh("bus").length, taxis });
  const kept = state.nodes.filter((node) => node.installed).length, beside = kept ? `, beside ${kept} already installed` : "";
  element("total").textContent = `In all: ${added} for ${money(layout.cost)}${beside}.`;
  if (!element("front")) return;
  const name = `Layout ${number}${number === recommended() ? " (recommended)" : ""}`;
  element("figures").textContent = `${name}: ${describe(layout).join("; ")}.`;
  element("command").textContent = `fogplan export . --pick ${number} --to fog.gpkg`;
}

Promise.all([element("shared-data"), ...all("[data-of]")].map(unpack)).then(async ([shared, view]) => {
  Object.assign(state, { shared, view });
  if (element("hours")) await Plotly.newPlot("hours", hoursFigure());
  await showLayout(recommended());
  listen();
});
