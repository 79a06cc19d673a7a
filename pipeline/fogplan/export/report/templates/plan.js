// A plan's front, and its choice of window.
const decidingFront = () => state.shared.joint_front ?? state.view.front;
const recommended = () => decidingFront().layouts.find((each) => each.compromise).layout;

const digits = (value) => value.toLocaleString("en", value >= 100
  ? { maximumFractionDigits: 0 } : { minimumSignificantDigits: 3, maximumSignificantDigits: 3 });

function describe(layout) {
  const parts = [
    counted(layout.nodes, "node"), `cost ${money(layout.cost)}`, `${digits(layout.delay_ms)} ms`, `${digits(layout.energy_j)} J`,
    layout.on_time_share == null ? `${percent(layout.deadline_miss_share)} missed` : `${percent(layout.on_time_share)} on time`,
  ];
  return layout.gap == null ? parts : [...parts, `gap ${percent(Math.ceil(layout.gap * 1e4 - 1e-6) / 1e4, 2)}`];
}

function dots(layouts, style) {
  const title = (each) => `<b>${each.name ?? `Layout ${each.layout}`}</b>`;
  return {
    mode: "markers", hoverinfo: "text",
    x: layouts.map((each) => each.delay_ms), y: layouts.map((each) => each.energy_j),
    customdata: layouts.map((each) => each.layout ?? null),
    hovertext: layouts.map((each) => [title(each), ...describe(each).map(asText)].join("<br>")),
    ...style,
  };
}

function chartFigure() {
  const { ink, accent } = state.shared.colours, { bound, star, ring } = chartStyles(), front = decidingFront();
  const colours = front.layouts.map((each) => (each.layout in state.view.maps ? accent : "#a9d3d0"));
  const best = dots(front.layouts.filter((each) => each.compromise), star);
  const data = [
    dots(front.layouts, { name: "layouts", marker: { size: 7, color: colours } }),
    { x: front.bound[0], y: front.bound[1], ...bound },
    ...front.baselines.map((baseline, row) => dots([baseline], {
      name: baseline.label,
      marker: { symbol: ["x-open", "triangle-up-open", "triangle-down-open"][row], size: 10, color: ink },
    })),
    dots(front.layouts.filter((each) => each.layout === state.number), ring), best,
  ];
  const layout = {
    ...commonLayout(), annotations: [starButton(best)],
    xaxis: axis("mean delay of a request (ms)"), yaxis: axis("energy of a request (J)", { range: [...front.energy_range] }),
  };
  return { data, layout, config: CHART_CONFIG };
}

function drawCaptions() {
  const { view, number, nodes } = state;
  const layoutIn = (front) => front.layouts.find((each) => each.layout === number);
  const name = `Layout ${number}${number === recommended() ? " (recommended)" : ""}`;
  const here = state.shared.joint_front ? ` In this window: ${describe(layoutIn(view.front)).join(", ")}.` : "";
  const span = element("window").selectedOptions[0].text;
  element("figures").textContent = `${name}: ${describe(layoutIn(decidingFront())).join(", ")}.${here}`;
  element("total").textContent = `In all, for ${span}: ${counted(nodes.length, "node")}, for ${money(layoutIn(view.front).cost)}.`;
  element("command").textContent = `fogplan export . --window ${view.name} --pick ${number} --to fog.gpkg`;
}

async function showWindow(name) {
  element("window").value = name;
  const view = await unpack(all("[data-of]").find((each) => each.dataset.of === name));
  if (element("window").value !== name) return;
  Object.assign(state, { view, marked: {} });
  for (const part of all("[data-window]")) part.hidden = part.dataset.window !== name;
  for (const row of all("[data-opens]")) row.classList.toggle("chosen", row.dataset.opens === name);
  await showLayout((state.shared.joint_front && state.number) ?? recommended());
}

unpack(element("shared-data")).then(async (shared) => {
  state.shared = shared;
  await showWindow(all("[data-of]")[0].dataset.of);
  listen();
  element("window").onchange = (event) => showWindow(event.target.value);
  for (const row of all("[data-opens]")) row.onclick = () => showWindow(row.dataset.opens).then(() => document.documentElement.scrollTo(0, 0));
});
