// The map: an SVG in metres, under markers that are placed in per cent. So it fits any width, on paper too.
// Each line or ring comes as its first point and the steps from there.
const camera = { x: 0, y: 0, width: 1, aspect: 1, isMoved: false };
const NEAREST_VIEW_M = 60, VIEW_OF_A_NODE_M = 1200, POINTING_PX = 7, MOST_NAMED_LINES = 40, CROWD = 120;
const NO_REQUESTS = 101;

function pointsOf(steps) {
  const points = [];
  for (let at = 0, x = 0, y = 0; at < steps.length; at += 2) points.push([x += steps[at], y += steps[at + 1]]);
  return points;
}

function path(lines, style) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", "path");
  const drawn = lines.filter((steps) => steps.length > 2);
  made.setAttribute("d", drawn.map((steps) => `M${steps.slice(0, 2)}l${steps.slice(2)}`).join(""));
  Object.assign(made.style, style);
  return made;
}

// `--road` is the width of a road, which grows a little as one zooms in.
const stroke = (colour, roads, px = 0) => ({ stroke: colour, strokeWidth: `calc(${roads} * var(--road) + ${px}px)` });
const fillLayer = (name, ...paths) => element(`${name}-layer`).replaceChildren(...paths);

// The roads, or without a network the squares that stand in for them.
const places = () => state.view.cells ?? state.shared.roads;
const streets = () => state.view.streets ?? state.shared.streets;
const percentOn = (place) => state.view.maps[state.number].percents.charCodeAt(place) - 35;
const coverageOf = (node) => state.shared.coverage[state.view.coverage[`${node.site} ${node.link_number}`]];
const markedNode = () => state.nodes.find((node) => node.site === state.marked.site);
const busLines = () => [...new Set(state.nodes.map((node) => node.line).filter(Boolean))];

function colourOf(node) {
  const { kinds, line_colours: colours, stage_colours: ofStages } = state.shared;
  if (node.kind === "rsu" && node.stage > 0) return ofStages[(node.stage - 1) % ofStages.length];
  return node.line ? colours[busLines().indexOf(node.line) % colours.length] : kinds[node.kind].colour;
}

function drawRoads() {
  const column = element("colour-by").value, { colours, order } = state.shared.scales[column];
  const classes = state.view.maps[state.number].classes[column];
  fillLayer("roads", ...order.map((number, level) => path(
    places().filter((_, place) => +classes[place] === number),
    state.view.cells ? { fill: `${colours[number]}aa` } : stroke(colours[number], level ? 1 : 0.55),
  )));
  for (const legend of all("[data-scale]")) legend.hidden = legend.dataset.scale !== column;
}

function drawTracks() {
  for (const kind of ["bus", "taxi"]) {
    const vehicles = state.nodes.filter((node) => node.kind === kind);
    fillLayer(kind, ...vehicles.map((node) => path(node.track, stroke(colourOf(node), 1, 5))));
    element(`show-${kind}`).parentElement.hidden = vehicles.length === 0;
  }
  const named = busLines().slice(0, MOST_NAMED_LINES).map((line) => state.nodes.find((node) => node.line === line));
  const unnamed = state.nodes.filter((node) => node.kind === "bus" && !node.line).slice(0, 1);
  element("lines").replaceChildren(...[...named, ...unnamed].map((node) => make("li", {},
    make("i", { style: `background: ${colourOf(node)}; height: 7px` }), node.line ? `Line ${node.line}` : "a bus's route")));
}

function drawCoverage() {
  const areas = state.nodes.filter((node) => node.kind === "rsu").map(coverageOf), isWhole = areas.every(Boolean);
  element("no-coverage").hidden = isWhole;
  fillLayer("coverage", path(isWhole ? areas.flat() : [], { fill: `${state.shared.colours.coverage}26` }));
}

function markedLines() {
  const { street, group } = state.marked, node = markedNode();
  if (street != null) return places().filter((_, place) => streets().of_place[place] === street);
  if (group != null) return state.view.groups[group].lines;
  return node ? coverageOf(node) ?? node.track : [];
}

function drawMarked() {
  const { coverage, ink } = state.shared.colours, node = markedNode(), lines = markedLines();
  if (node?.kind === "rsu") fillLayer("marked", path(lines, { fill: `${coverage}55`, ...stroke(coverage, 0, 1) }));
  else fillLayer("marked", path(lines, stroke(node ? colourOf(node) : ink, 1, 7)), path(lines, stroke("#fff", 1, 1)));
  element("map").classList.toggle("has-marked-track", Boolean(node) && node.kind !== "rsu");
  tellOfMarked();
}

const cameraHeight = () => camera.width / camera.aspect;
const onScreen = ([x, y]) => [0.5 + (x - camera.x) / camera.width, 0.5 - (y - camera.y) / cameraHeight()];

const isInView = (point, margin = 0.02) => onScreen(point).every((share) => share > margin && share < 1 - margin);
const isLine = (node) => Boolean(node.line && node.count);

// Where a node's number may stand, in pixels: on it or beside it. A bus line's may be anywhere on its route.
function spotsOf(node, halfPx, [widthPx, heightPx], isCrowded) {
  const points = isLine(node) ? [node.xy, ...node.track.flatMap(pointsOf)] : [node.xy];
  const spots = points.filter((point) => isInView(point, isLine(node) ? 0.1 : 0.02)).map(onScreen)
    .map(([left, top]) => [left * widthPx, top * heightPx]);
  if (isLine(node) || spots.length === 0 || isCrowded) return spots;
  const [[x, y]] = spots, steps = [[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, 1], [1, -1], [-1, -1]];
  return steps.map(([across, down]) => [x + across * (halfPx + 3), y + down * 12]);
}

// A node whose number stands beside it, or finds no room until one zooms in, is a small dot.
// So is a single vehicle in a crowd.
function drawMarkers(widthPx) {
  const taken = [], numbers = [], dots = [], marked = markedNode(), size = [widthPx, widthPx / camera.aspect];
  const isCrowded = state.nodes.filter((node) => isInView(node.xy)).length > CROWD;
  const rank = (node) => (node === marked ? 0 : node.kind === "rsu" ? 1 : 2);
  const marker = (node, text, [x, y]) => {
    const made = badge(node, text);
    made.classList.toggle("marked", node === marked);
    made.dataset.site = node.site;
    Object.assign(made.style, { left: `${100 * x / size[0]}%`, top: `${100 * y / size[1]}%` });
    return made;
  };
  for (const node of [...state.nodes].sort((one, other) => rank(one) - rank(other))) {
    const name = isLine(node) ? `Line ${node.line.slice(0, 14)}` : node.kind === "taxi" && node.count && "Taxis";
    const text = name ? `${node.item} · ${name}` : `${node.item}`;
    const half = 4 + 3.5 * text.length, spots = spotsOf(node, half, size, isCrowded);
    const isFree = ([x, y]) => taken.every((other) => Math.abs(other.x - x) > half + other.half || Math.abs(other.y - y) > 16);
    const free = isCrowded && !node.count && rank(node) > 1 ? null : spots.find(isFree);
    if (free) {
      taken.push({ x: free[0], y: free[1], half });
      numbers.push(marker(node, text, free));
    }
    if (spots.length > 0 && (isLine(node) ? !free : free !== spots[0])) dots.push(marker(node, "", spots[0]));
  }
  element("markers").replaceChildren(...dots, ...numbers.reverse());
  element("crowded").hidden = dots.length === 0;
}

function drawView(widthPx = element("map").clientWidth) {
  const { x, y, width } = camera, map = element("map"), zoom = homeView().width / width;
  map.querySelector("svg").setAttribute("viewBox", [x - width / 2, -y - cameraHeight() / 2, width, cameraHeight()].join(" "));
  map.style.setProperty("--road", `${state.shared.road_width * Math.min(Math.max(zoom, 1) ** 0.5, 3)}px`);
  map.classList.toggle("zoomed", zoom > 1.01);
  const metres = Number((width / 7).toPrecision(1));
  element("scale-bar").style.width = `${100 * metres / width}%`;
  element("scale-bar").textContent = metres >= 1000 ? `${metres / 1000} km` : `${metres} m`;
  drawMarkers(widthPx);
}

function viewOf([west, south, east, north]) {
  return { x: (west + east) / 2, y: (south + north) / 2, width: Math.max(east - west, (north - south) * camera.aspect) };
}

const homeView = () => viewOf(state.view.frame);

function moveCamera(view, isMoved = true) {
  Object.assign(camera, view, { isMoved });
  drawView();
}

function zoomBy(factor, [x, y] = [camera.x, camera.y]) {
  const width = Math.min(Math.max(camera.width / factor, NEAREST_VIEW_M), 8 * homeView().width);
  const kept = width / camera.width;
  moveCamera({ x: x + (camera.x - x) * kept, y: y + (camera.y - y) * kept, width });
}

function drawMap() {
  const { shared, view } = state;
  if (!element("ground-layer").firstChild) {
    const [west, south, east, north] = view.frame;
    camera.aspect = Math.min(Math.max((east - west) / (north - south), 1), 1.5);
    element("map").style.aspectRatio = camera.aspect;
    fillLayer("ground", path(shared.outline, { ...stroke(shared.colours.faint, 0, 1), strokeDasharray: "5 4" }));
    fillLayer("buildings", path(shared.buildings, { fill: shared.colours.building }));
    const unmet = (view.groups ?? []).filter((group) => !group.met).flatMap((group) => group.lines);
    fillLayer("unmet", path(unmet, stroke(shared.colours.unmet, 1, 9)));
  }
  if (!camera.isMoved) Object.assign(camera, homeView());
  drawRoads();
  drawTracks();
  drawCoverage();
  drawMarked();
  drawView();
}

function tell(title, lines = []) {
  element("card").replaceChildren(make("strong", {}, title ?? ""), ...lines.map((line) => make("div", {}, line)));
  element("card").hidden = title == null;
}

function tellOfNode(node) {
  const figures = FIGURES.filter(({ key }) => node[key] != null);
  const lines = figures.map(({ key, heading: name, say }) => `${name}: ${say(node[key], node)}`);
  tell(`${node.item}. ${node.label}`, [hardwareOf(node), node.position, ...lines]);
}

function tellOfPlace(place) {
  const share = percentOn(place), { names, of_place: street } = streets();
  tell(names[street[place]], [share === NO_REQUESTS ? "No requests are made here." : `Here, ${share}% are on time.`]);
}

function tellOfMarked() {
  const { street, group } = state.marked;
  if (markedNode()) tellOfNode(markedNode());
  else tell(street == null ? state.view.groups?.[group]?.name : streets().names[street]);
}

function mark(what) {
  state.marked = what;
  markRows();
  drawMarked();
  drawView();
}

// From a row of a list: mark it, and bring it into view.
function goTo(what) {
  mark(what);
  const node = markedNode(), points = node?.kind === "rsu" ? [] : markedLines().flatMap(pointsOf);
  if (node) points.push(node.xy);
  const ends = (pick) => [0, 1].map((side) => points.reduce((most, point) => pick(most, point[side]), points[0][side]));
  if (points.length > 0) {
    const view = viewOf([...ends(Math.min), ...ends(Math.max)]);
    moveCamera({ ...view, width: Math.max(1.25 * view.width, Math.min(VIEW_OF_A_NODE_M, homeView().width)) });
  }
  element("map").parentElement.scrollIntoView({ block: "nearest" });
}

function distanceToLine([x, y], steps) {
  let least = Infinity, [east, north] = [x - steps[0], y - steps[1]];
  for (let at = 2; at < steps.length; at += 2) {
    const across = steps[at], up = steps[at + 1];
    const along = Math.min(Math.max((east * across + north * up) / (across * across + up * up || 1), 0), 1);
    least = Math.min(least, (east - along * across) ** 2 + (north - along * up) ** 2);
    east -= across;
    north -= up;
  }
  return Math.sqrt(least);
}

// Of the two directions of a road, this prefers the worse, which is drawn on top.
function placeAt(point) {
  const metresPerPx = camera.width / element("map").clientWidth, reachPx = POINTING_PX + state.view.cell_m / 2 / metresPerPx;
  let [found, best] = [null, Infinity];
  places().forEach((steps, place) => {
    const px = distanceToLine(point, steps) / metresPerPx, score = px + percentOn(place) / 50;
    if (px <= reachPx && score < best) [found, best] = [place, score];
  });
  return found;
}

function pointOf(event) {
  const box = element("map").getBoundingClientRect(), scale = camera.width / box.width;
  return [
    camera.x + (event.clientX - box.x - box.width / 2) * scale, camera.y - (event.clientY - box.y - box.height / 2) * scale,
  ];
}

function pointAt(event) {
  const node = state.nodes.find((each) => String(each.site) === event.target.dataset.site);
  const place = node ? null : placeAt(pointOf(event)), [left, top] = onScreen(pointOf(event));
  element("card").classList.toggle("below", left < 0.5 && top < 0.5);
  if (node) tellOfNode(node);
  else if (place == null) tellOfMarked();
  else tellOfPlace(place);
  return node;
}

function listenToPointer(map) {
  let grabbed = null, isDragged = false;
  map.onpointerdown = (event) => {
    [grabbed, isDragged] = [event.button === 0 ? pointOf(event) : null, false];
  };
  map.onpointermove = (event) => {
    if (!grabbed || !event.buttons) return void pointAt(event);
    const [east, north] = pointOf(event).map((metres, side) => grabbed[side] - metres);
    isDragged ||= Math.hypot(east, north) > camera.width / 100;
    if (!isDragged || (event.pointerType === "touch" && !map.classList.contains("zoomed"))) return;
    map.setPointerCapture(event.pointerId);
    moveCamera({ x: camera.x + east, y: camera.y + north });
  };
  map.onpointerleave = (event) => event.pointerType === "touch" || tellOfMarked();
  map.onclick = (event) => {
    grabbed = null;
    if (isDragged) return;
    const node = pointAt(event);
    mark(node && node !== markedNode() ? { site: node.site } : {});
    pointAt(event);
    const row = element("nodes").querySelector(".chosen");
    row?.closest(".scroll").scrollTo(0, row.offsetTop - 80);
  };
  map.ondblclick = (event) => zoomBy(2, pointOf(event));
  // The wheel alone scrolls the page. A pinch on a touchpad comes as Ctrl and the wheel.
  map.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoomBy(Math.exp(-Math.min(Math.max(event.deltaY, -30), 30) / 100), pointOf(event));
  }, { passive: false });
}

function listenToMap() {
  const map = element("map"), step = () => camera.width / 6;
  const keys = {
    "+": () => zoomBy(1.6), "=": () => zoomBy(1.6), "-": () => zoomBy(1 / 1.6),
    "0": () => moveCamera(homeView(), false), Escape: () => mark({}),
    ArrowLeft: () => moveCamera({ x: camera.x - step() }), ArrowRight: () => moveCamera({ x: camera.x + step() }),
    ArrowDown: () => moveCamera({ y: camera.y - step() }), ArrowUp: () => moveCamera({ y: camera.y + step() }),
  };
  map.onkeydown = (event) => {
    if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys[event.key]();
  };
  for (const button of all("[data-press]")) button.onclick = keys[button.dataset.press];
  for (const box of all(".switches input")) {
    box.onchange = () => element(box.id.replace(/show-(.*)/, "$1-layer")).toggleAttribute("hidden", !box.checked);
    box.onchange();
  }
  element("colour-by").onchange = drawRoads;
  addEventListener("resize", () => drawView());
  listenToPointer(map);
}
