"use strict";
// Draws the charts that plugins describe. Names come from users, so all text goes in as text.

const PALETTE = ["#1f6fb2", "#e07b00", "#2a9d62", "#b0408f", "#6b5bd2", "#8c6239", "#169aa8", "#6c7780"];
const NAMED_COLOURS = new Map(Object.entries({
  "#2a9d62": ["good", "Running"], "#e0a020": ["suspect", "Curtailed", "Curtailment"], "#c0392b": ["bad", "Stopped", "Stops"],
  "#3fb6d8": ["Iced", "Ice"], "#b0408f": ["Underperforming", "Underperformance"], "#7189a8": ["Wakes"], "#e8907f": ["Starting"],
  "#b8c2cc": ["Too little wind"], "#6b5bd2": ["Too much wind"], "#8c6239": ["Anemometer stuck"], "#cfd6dd": ["No data"],
  "#1c2733": ["Expected", "Its type", "Onset"], "#1f6fb2": ["Power", "Against its neighbours"], "#e07b00": ["Against its curve"],
}).flatMap(([colour, names]) => names.map((name) => [name, colour])));
const PLOT_OPTIONS = { responsive: true, displayModeBar: false };

const PLACE = /^(range )?[\d.]+ m$/;
const placeColours = new Map();

// A height or a range has one colour in all charts.
function colourOf(group, place) {
  if (!PLACE.test(group)) return NAMED_COLOURS.get(group) ?? PALETTE[place % PALETTE.length];
  if (!placeColours.has(group)) placeColours.set(group, PALETTE[placeColours.size % PALETTE.length]);
  return placeColours.get(group);
}

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

// Plotly reads a little HTML in its labels.
function plain(text) {
  return String(text).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
}

// One closed shape for each run of points that have both bounds, so that no band spans a hole.
function band(x, trace, colour) {
  const outline = { x: [], y: [] };
  let run = [];
  for (let i = 0; i <= x.length; i++) {
    if (i < x.length && trace.low[i] !== null && trace.high[i] !== null && !trace.doubt?.[i]) {
      run.push(i);
    } else if (run.length) {
      const back = [...run].reverse();
      outline.x.push(...run.map((j) => x[j]), ...back.map((j) => x[j]), null);
      outline.y.push(...run.map((j) => trace.low[j]), ...back.map((j) => trace.high[j]), null);
      run = [];
    }
  }
  return { ...outline, fill: "toself", fillcolor: colour + "30", mode: "none", hoverinfo: "skip", showlegend: false };
}

function plotlyTraces(chart) {
  const groups = [];
  const most = Math.max(...chart.traces.map((trace) => (trace.style === "points" ? trace.y.length : 0)));
  return chart.traces.flatMap((trace) => {
    const group = trace.group ?? trace.name;
    const first = !groups.includes(group);
    if (first) groups.push(group);
    const colour = colourOf(group, groups.indexOf(group));
    const toAxis = { time: (t) => new Date(t * 1000).toISOString(), category: plain }[chart.x_axis];
    const x = toAxis ? trace.x.map((value) => (value === null ? null : toAxis(value))) : trace.x;
    const points = trace.style === "points";
    const only = (doubt) => trace.y.map((y, i) => (Boolean(trace.doubt?.[i]) === doubt ? y : null));
    const shown = only(false).filter((y) => y !== null).length;
    const drawn = {
      x, y: only(false), name: plain(group), legendgroup: group, showlegend: first,
      type: trace.style === "bars" ? "bar" : "scatter",
      marker: { color: colour, size: !points ? 4 : shown < 2 ? 12 : most > 300 ? 3 : 7 },
      line: { color: colour, width: 1.6, dash: trace.style === "dashed" ? "dash" : "solid" },
      stackgroup: trace.style === "area" ? "area" : undefined,
      text: trace.text?.map(plain), textposition: trace.style === "bars" ? "none" : "top center",
    };
    if (trace.style !== "bars") {
      const labelled = trace.text && chart.x_axis === "map" && shown <= 40;
      const sparse = chart.x_axis === "time" && (shown < 30 || Boolean(trace.doubt));
      drawn.mode = points ? (labelled ? "markers+text" : "markers") : sparse ? "lines+markers" : "lines";
      if (labelled) drawn.cliponaxis = false;
    }
    const parts = trace.low && trace.high ? [{ ...band(x, trace, colour), legendgroup: group }, drawn] : [drawn];
    if (!trace.doubt) return parts;
    const marker = { color: colour, symbol: "circle-open", size: 6, opacity: 0.7 };
    return [...parts, { x, y: only(true), mode: "markers", marker, name: `${plain(group)}, in doubt`, legendgroup: group, showlegend: false }];
  });
}

function drawChart(node, chart) {
  const traces = plotlyTraces(chart);
  if (chart.traces.some((trace) => trace.doubt)) {
    traces.push({ x: [null], y: [null], mode: "markers", marker: { color: "#5b6875", symbol: "circle-open" }, name: "In doubt", showlegend: true });
  }
  const entries = traces.filter((trace) => trace.showlegend).length;
  const axis = (label, type) => ({ title: { text: plain(label), standoff: 6 }, type, automargin: true, exponentformat: "power" });
  const isMap = chart.x_axis === "map";
  node.classList.toggle("map", isMap);
  return Plotly.react(node, traces, {
    title: { text: plain(chart.title), x: 0.01, font: { size: node.clientWidth < 8 * chart.title.length ? 12 : 14 } },
    margin: { l: 10, r: isMap ? 40 : 10, t: 34, b: 10 },
    font: { family: "system-ui, sans-serif", size: 12 },
    xaxis: { ...axis(chart.x_label, { time: "date", map: "linear" }[chart.x_axis] ?? chart.x_axis), zeroline: !isMap },
    yaxis: { ...axis(chart.y_label, chart.y_axis), zeroline: !isMap, scaleanchor: isMap ? "x" : undefined, range: chart.y_range ?? undefined },
    barmode: "relative",
    bargap: chart.x_axis === "time" ? 0.05 : 0.2,
    showlegend: entries > 1 || NAMED_COLOURS.has(traces.at(-1)?.name) || / m$|^beam /.test(traces.at(-1)?.name ?? ""),
    legend: { font: { size: 11 }, ...((isMap || entries <= 10) && { orientation: "h", yref: "container", y: 0, yanchor: "bottom" }) },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    uirevision: chart.title,
  }, PLOT_OPTIONS);
}

// Draws into the nodes that are there, so that an update keeps the zoom and does not flicker.
function drawCharts(container, charts) {
  while (container.children.length > charts.length) {
    Plotly.purge(container.lastChild);
    container.lastChild.remove();
  }
  while (container.children.length < charts.length) container.append(element("div", "chart"));
  charts.forEach((chart, i) => drawChart(container.children[i], chart));
}
