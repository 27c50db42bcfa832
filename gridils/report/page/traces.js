// One scene of the map as Plotly traces. Elements are places in `net.names`; buses come first.
"use strict";
const net = report.map;
const buses = [...net.x.keys()];
const isOff = new Set(net.off);
const [INK, PALE, ORANGE, RED, PINK] = ["#1d2733", "#b9c1c9", "#e69f00", "#c8312b", "#d6219c"];
const dot = Math.max(4, Math.min(13, 110 / Math.sqrt(buses.length)));
const edgesOf = new Map();
for (const edge of net.edges) edgesOf.set(edge[0], [...(edgesOf.get(edge[0]) ?? []), edge]);
// SVG prints sharply, but crawls with many more points than this.
const type = buses.length > 5000 && make("canvas").getContext("webgl") ? "scattergl" : "scatter";

// Plotly reads its labels as a kind of HTML.
const asText = text => text.replace(/[&<>]/g, sign => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[sign]);
const figure = value => value.toLocaleString("en", { maximumSignificantDigits: 5 });

function unpacked({ steps, values }) {
  let element = 0;
  return new Map(steps.map((step, at) => [(element += step), values[at]]));
}

// Parallel circuits get points of their own along the line that they share.
const along = new Map();
{
  const seen = new Map();
  for (const [element, one, other] of net.edges) {
    const pair = `${Math.min(one, other)} ${Math.max(one, other)}`;
    const count = seen.get(pair) ?? 0;
    seen.set(pair, count + 1);
    const share = 0.5 + 0.12 * Math.min(Math.ceil(count / 2), 3) * (count % 2 ? 1 : -1);
    if (!along.has(element)) along.set(element, one < other ? share : 1 - share);
  }
}

function pointOf(element) {
  const [, one, other] = edgesOf.get(element)?.[0] ?? [element, net.bus[element], net.bus[element]];
  return [net.x, net.y].map(axis => axis[one] + (along.get(element) ?? 0) * (axis[other] - axis[one]));
}

function points(elements, more) {
  const at = elements.map(pointOf);
  const [x, y] = [0, 1].map(axis => at.map(point => point[axis]));
  return { type, mode: "markers", x, y, hoverinfo: "skip", showlegend: false, ...more };
}

function lines(edges, line, name) {
  const [x, y] = [net.x, net.y].map(axis => edges.flatMap(([, one, other]) => [axis[one], axis[other], null]));
  return { type, mode: "lines", x, y, line, name, legendgroup: name, hoverinfo: "skip", showlegend: !!name };
}

class Scene {
  constructor(at) {
    Object.assign(this, net.scenes[at]);
    this.loading = unpacked(this.loading);
    this.colours = this.colours.map(colour => ({ ...colour, values: unpacked(colour) }));
    this.remarks = new Map();
    for (const element of this.out) this.remark(element, this.outLabel);
    for (const { label, at, texts } of this.marks) {
      at.forEach((element, row) => this.remark(element, texts[row] ? `${label}: ${texts[row]}` : label));
    }
  }

  // What stands at a bus is told there too.
  remark(element, text) {
    const add = (to, line) => this.remarks.set(to, [...(this.remarks.get(to) ?? []), line]);
    add(element, text);
    if (element >= buses.length && !edgesOf.has(element)) {
      add(net.bus[element], `${net.names[element].split(" ")[0]}, ${text}`);
    }
  }

  describe(element) {
    const lines = [net.names[element]];
    if (isOff.has(element)) lines.push("out of service");
    if (this.loading.has(element)) lines.push(`loading: ${this.loading.get(element).toFixed(1)} %`);
    for (const { label, values, elsewhere } of element < buses.length ? this.colours : []) {
      const value = values.get(element) ?? (isOff.has(element) ? null : elsewhere);
      if (value !== null) lines.push(`${label}: ${figure(value)}`);
    }
    return [...lines, ...(this.remarks.get(element) ?? [])];
  }

  hover(elements) {
    const hovertext = elements.map(element => this.describe(element).map(asText).join("<br>"));
    return { hovertext, hoverinfo: "text", customdata: elements };
  }

  // The elements that the reader should see first.
  focus() {
    const full = [...this.loading].filter(([, percent]) => percent >= net.full).map(([element]) => element);
    const marked = this.marks.filter(mark => !mark.shape.startsWith("triangle")).flatMap(mark => mark.at);
    return [...this.out, ...full, ...marked];
  }

  traces(label) {
    const out = new Set(this.out);
    const percent = ([element]) => (out.has(element) ? 0 : (this.loading.get(element) ?? 0));
    const heavy = net.edges.filter(edge => percent(edge) >= net.heavy && percent(edge) < net.full);
    const full = net.edges.filter(edge => percent(edge) >= net.full);
    const overloaded = "at or over its rating";
    const cross = { symbol: "x", size: 13, color: INK, line: { color: "white", width: 1 } };
    const square = { symbol: "square", size: 9, color: RED, line: { color: "white", width: 1 } };
    const branches = [...edgesOf.keys()];
    return [
      ...this.wires(net.edges.filter(([element]) => !isOff.has(element) && !out.has(element))),
      lines(net.edges.filter(([element]) => isOff.has(element)), { color: PALE, width: 1, dash: "dot" }, "out of service"),
      lines(heavy, { color: ORANGE, width: 2.5 }, `over ${net.heavy} %`),
      points(branches, { marker: { size: 3, opacity: 0 }, ...this.hover(branches) }),
      ...this.buses(this.colours.find(colour => colour.label === label)),
      lines(full, { color: RED, width: 3.5 }, overloaded),
      lines(net.edges.filter(([element]) => out.has(element)), { color: INK, width: 2.5, dash: "5px,4px" }),
      ...this.marks.map(({ label, shape, at }) => {
        const marker = { symbol: `${shape}-open`, size: dot + 11, color: INK, line: { width: 1.4 } };
        return points(at, { marker, name: asText(label), showlegend: true });
      }),
      // A transformer has no length on a map.
      points(full.map(([element]) => element), { marker: square, legendgroup: overloaded }),
      points(this.out, { marker: cross, name: asText(this.outLabel), showlegend: true }),
    ].filter(trace => trace.x.length);
  }

  // The highest voltage is drawn thicker.
  wires(edges) {
    const kv = ([, one, other]) => Math.min(net.kv[one], net.kv[other]);
    const top = edges.reduce((most, edge) => Math.max(most, kv(edge)), 0);
    const [high, low] = [true, false].map(wanted => edges.filter(edge => (kv(edge) === top) === wanted));
    const width = buses.length > 300 ? 0.7 : 1.3;
    if (!low.length) return [lines(high, { color: PALE, width })];
    return [lines(low, { color: PALE, width }), lines(high, { color: "#8a949e", width: width + 0.8 }, `${top} kV`)];
  }

  buses(colour) {
    const value = bus => colour?.values.get(bus) ?? (isOff.has(bus) ? null : colour?.elsewhere) ?? null;
    const [blank, known] = [true, false].map(wanted => buses.filter(bus => (value(bus) === null) === wanted));
    const traces = [points(blank, { marker: { size: Math.max(4, dot * 0.8), color: "#9aa4ae" }, ...this.hover(blank) })];
    if (!known.length) return traces;
    const [cmin, cmax] = colour.range;
    const middle = known.map(value).sort((one, other) => one - other)[known.length >> 1];
    const apart = bus => Math.min(Math.abs(value(bus) - middle) / (cmax - cmin), 1);
    // In a crowd, the buses that stand out are drawn larger, and last.
    known.sort((one, other) => apart(one) - apart(other));
    const growth = bus => (buses.length < 100 ? 1 : 10 * known.length < buses.length ? 2 : 1 + apart(bus));
    const isCut = known.some(bus => value(bus) < cmin - 1e-3 || value(bus) > cmax + 1e-3);
    const title = { text: asText(colour.label) + (isCut ? "; some lie beyond" : ""), side: "right" };
    const marker = {
      color: known.map(value), cmin, cmax, colorscale: "Viridis", opacity: 1, line: { width: 0 },
      size: known.map(bus => dot * growth(bus)),
      colorbar: { title, thickness: 10, len: 0.85, outlinewidth: 0, xpad: 4, exponentformat: "none" },
    };
    return [...traces, points(known, { marker, ...this.hover(known) })];
  }
}
