// The map's controls: the scene, the colour, the search and the zoom.
"use strict";
const byId = id => document.getElementById(id);
const plot = byId("map");
const MOST_IN_SIGHT = 100;
const view = { at: 0, scene: null, colour: null, picked: null, traces: [], box: null, size: null };

function boxAround(at, least) {
  return [0, 1].map(axis => {
    const values = at.map(point => point[axis]);
    const [low, high] = [Math.min, Math.max].map(pick => values.reduce((one, other) => pick(one, other)));
    const half = 0.57 * Math.max(high - low, least[axis]);
    return [(low + high) / 2 - half, (low + high) / 2 + half];
  });
}

const whole = boxAround(buses.map(pointOf), [1e-4, 1e-4]);

// Close enough to read the names, with the neighbours in sight.
function zoomTo(elements, share) {
  const ends = elements.flatMap(element => edgesOf.get(element)?.flatMap(edge => edge.slice(1)) ?? [element]);
  const least = whole.map(([low, high]) => (high - low) * share);
  view.box = ends.length && share < 0.6 ? boxAround(ends.map(pointOf), least) : whole;
}

// Names for the buses in sight, the telling ones first, where they would not overprint.
function tags({ width, height }) {
  const [[left, right], [bottom, top]] = view.box;
  const scale = Math.min((width - 80) / (right - left), (height - 50) / (top - bottom) / net.aspect);
  const place = bus => [net.x[bus] - (left + right) / 2, (net.y[bus] - (bottom + top) / 2) * net.aspect].map(far => far * scale);
  const inSight = bus => place(bus).every((pixels, axis) => 2 * Math.abs(pixels) < [width, height][axis]);
  const telling = [view.picked ?? [], view.scene.focus()].flat().map(element => net.bus[element]);
  const others = buses.filter(inSight);
  const taken = [];
  for (const bus of new Set([...telling.filter(inSight), ...(others.length <= MOST_IN_SIGHT ? others : [])])) {
    const [x, y] = place(bus);
    const text = net.tags[bus].slice(0, 24);
    const half = 3.5 * text.length + 3;
    const isFree = taken.every(tag => Math.abs(tag.x - x) > tag.half + half || Math.abs(tag.y - y) > 15);
    if (isFree && taken.length < MOST_IN_SIGHT) taken.push({ bus, x, y, half, text });
  }
  return points(taken.map(({ bus }) => bus), {
    type: "scatter", mode: "markers+text", text: taken.map(({ text }) => asText(text)), textposition: "top center",
    cliponaxis: false,
    marker: { size: dot + 6, opacity: 0 }, textfont: { size: 11, color: INK, shadow: "auto" },
  });
}

function draw() {
  const size = view.size ?? { width: plot.clientWidth, height: plot.clientHeight };
  const ring = { symbol: "circle-open", size: dot + 22, color: PINK, line: { width: 3 } };
  const picked = view.picked === null ? [] : [points([view.picked], { marker: ring })];
  const axis = range => ({ visible: false, range: [...range] });
  const layout = {
    xaxis: axis(view.box[0]),
    yaxis: { ...axis(view.box[1]), scaleanchor: "x", scaleratio: net.aspect },
    margin: { l: 2, r: 2, t: 2, b: 2 },
    font: { family: "system-ui, sans-serif", size: 12, color: INK },
    legend: { orientation: "h", x: 0, y: 0, yanchor: "top", itemdoubleclick: false, traceorder: "normal" },
    hoverlabel: { bgcolor: "white", bordercolor: PALE, font: { color: INK }, align: "left" },
    showlegend: true, hovermode: "closest", dragmode: "pan",
    ...size,
  };
  const config = {
    scrollZoom: true, displaylogo: false, doubleClick: false, showTips: false,
    modeBarButtons: [["zoomIn2d", "zoomOut2d", "pan2d", "zoom2d", "toImage"]],
  };
  Plotly.react(plot, [...view.traces, ...picked, tags(size)], layout, config);
  byId("picked").hidden = view.picked === null;
  if (view.picked !== null) byId("picked").textContent = view.scene.describe(view.picked).join("; ");
}

function recolour() {
  const labels = view.scene.colours.map(colour => colour.label);
  const label = labels.includes(view.colour) ? view.colour : labels[0];
  byId("colour").replaceChildren(...labels.map(text => new Option(text, text, false, text === label)));
  byId("colour").hidden = labels.length < 2;
  view.traces = view.scene.traces(label);
  draw();
}

function choose(at) {
  view.at = Math.max(0, Math.min(at, net.scenes.length - 1));
  view.scene = new Scene(view.at);
  if (byId("scene")) byId("scene").value = view.at;
  const [name, text] = byId("about").children;
  name.textContent = view.scene.name && `${view.scene.name}.`;
  text.textContent = view.scene.text;
  if (!net.inTime) {
    view.picked = null;
    zoomTo(view.at ? view.scene.focus() : [], 7 / Math.sqrt(buses.length));
  }
  announce("scene", view.at);
  recolour();
}

function find(element) {
  view.picked = element;
  zoomTo([element], 4 / Math.sqrt(buses.length));
  draw();
}

// A bus's number or an id, typed in full, comes before names that only hold it.
function search(query) {
  const words = wordsOf(query);
  const scenes = net.inTime ? [] : net.scenes.map(({ name }) => (name ? `${net.choice}: ${name}` : ""));
  const found = [];
  [...net.names, ...scenes].forEach((name, at) => {
    const lower = name.toLowerCase();
    if (!words.length || !words.every(word => lower.includes(word))) return;
    const own = lower.split(/[\s,()]+/);
    const exact = words.every(word => own.includes(word)) + [own[0], own[1]].includes(words.at(-1));
    found.push({ name, exact, go: () => (at < net.names.length ? find(at) : choose(at - net.names.length)) });
  });
  found.sort((one, other) => other.exact - one.exact);
  const choices = found.slice(0, 30).map(({ name, go }) => {
    const onclick = () => {
      byId("found").replaceChildren();
      go();
    };
    return make("button", { onclick }, name);
  });
  const rest = found.length - choices.length;
  const note = rest ? `and ${counted(rest)} more` : words.length && !found.length ? "Nothing has that name." : "";
  byId("found").replaceChildren(...choices, ...(note ? [make("i", {}, note)] : []));
}

function inSight(act) {
  return event => {
    act(event.detail);
    byId("network").scrollTop = 0;
    if (getComputedStyle(byId("network")).position !== "sticky") byId("network").scrollIntoView();
  };
}

function resize(size) {
  view.size = size;
  draw();
}

if (byId("scene")) {
  if (!net.inTime) byId("scene").append(...net.scenes.map(({ name }, at) => new Option(name, at)));
  byId("scene").oninput = event => choose(+event.target.value);
  byId("previous").onclick = () => choose(view.at - 1);
  byId("next").onclick = () => choose(view.at + 1);
}
byId("colour").onchange = event => {
  view.colour = event.target.value;
  recolour();
};
byId("whole").onclick = () => {
  view.box = whole;
  draw();
};
byId("search").oninput = event => search(event.target.value);
byId("search").onkeydown = event => event.key === "Enter" && byId("found").querySelector("button")?.click();
document.addEventListener("click", event => event.target.closest(".search") || byId("found").replaceChildren());
document.addEventListener("choose", inSight(choose));
document.addEventListener("find", inSight(find));
addEventListener("resize", () => view.size || draw());
addEventListener("beforeprint", () => resize({ width: 680, height: 560 }));
addEventListener("afterprint", () => resize(null));

view.box = whole;
choose(net.first);
plot.on("plotly_click", ({ points }) => {
  view.picked = points[0].customdata;
  draw();
});
plot.on("plotly_relayout", change => {
  if (!Object.keys(change).some(key => key.includes("range"))) return;
  view.box = [plot.layout.xaxis.range, plot.layout.yaxis.range];
  draw();
});
