"use strict";
// The map of the farm: wind, wakes, and each turbine's deviation from its power curve.

const DEVIATION_COLOURS = [[0, "#c0392b"], [0.3, "#f0b27a"], [0.5, "#e8ecef"], [1, "#1f6fb2"]];

function siteWind(assets) {
  const farm = assets.find((asset) => asset.kind === "farm")?.values.wake;
  if (farm?.wind_direction != null) return { speed: farm.free_wind_speed, direction: farm.wind_direction };
  const own = assets.map((asset) => asset.values.wind_stats).find((stats) => stats?.wind_direction != null);
  return own ? { speed: own.wind_speed, direction: own.wind_direction } : null;
}

// A wedge from the source's rotor to the turbine that it wakes.
function wakeShape(source, target) {
  const [dx, dy] = [target.place[0] - source.place[0], target.place[1] - source.place[1]];
  const length = Math.hypot(dx, dy);
  const near = (source.diameter ?? 100) / 2;
  const far = near + 0.05 * length;
  const corner = (asset, half) => `${asset.place[0] - (dy / length) * half},${asset.place[1] + (dx / length) * half}`;
  return {
    type: "path", layer: "below", line: { width: 0 },
    path: `M${corner(source, near)} L${corner(target, far)} L${corner(target, -far)} L${corner(source, -near)} Z`,
    fillcolor: `rgba(70, 100, 140, ${Math.min(0.12 + 1.5 * (target.values.wake.deficit ?? 0), 0.6)})`,
  };
}

function powerShare(asset) {
  const curve = asset.values.power_curve;
  return curve?.power != null && curve.expected_power > 1 ? 100 * (Math.max(curve.power, 0) / curve.expected_power - 1) : null;
}

// `lost` has each turbine's loss in per cent over a past time. Without it, the map shows the present.
function drawMap(node, assets, wind, lost) {
  const deviationShare = lost ? (asset) => (lost.get(asset.name) == null ? null : -lost.get(asset.name)) : powerShare;
  const placed = assets.filter((asset) => asset.place);
  const byName = new Map(placed.map((asset) => [asset.name, asset]));
  const few = placed.length <= 30;
  const points = (chosen, marker) => ({
    x: chosen.map((asset) => asset.place[0]), y: chosen.map((asset) => asset.place[1]),
    customdata: chosen.map((asset) => asset.name),
    text: chosen.map((asset) => {
      const share = deviationShare(asset);
      const state = lost ? null : asset.values.power_curve?.state;
      if (!lost && asset.lack) return `${plain(asset.name)} no data`;
      if (["stopped", "curtailed", "iced"].includes(state)) return `${plain(asset.name)} ${state}`;
      return plain(asset.name) + (share === null ? "" : ` ${share >= 0.5 ? "+" : ""}${Math.round(share)} %`);
    }),
    mode: few ? "markers+text" : "markers", textposition: "top center", hoverinfo: "text", cliponaxis: false,
    marker: { size: few ? 20 : 11, line: { color: "#1c2733", width: 1 }, ...marker },
  });
  const judged = placed.filter((asset) => deviationShare(asset) !== null);
  const traces = [
    points(judged, {
      color: judged.map(deviationShare), cmin: -20, cmax: 20, colorscale: DEVIATION_COLOURS,
      colorbar: { ticksuffix: " %", thickness: 10, len: 0.7, outlinewidth: 0 },
    }),
    points(placed.filter((asset) => !judged.includes(asset)), { color: "#fff", symbol: "square" }),
  ];
  const waked = placed.filter((asset) => !lost && asset.values.wake?.waked && byName.has(asset.values.wake.source));
  const turn = ((wind?.direction ?? 0) * Math.PI) / 180;
  const arrow = {
    xref: "paper", yref: "paper", x: 0, y: 1, xshift: 36 - 22 * Math.sin(turn), yshift: -4 - 22 * Math.cos(turn),
    ax: 44 * Math.sin(turn), ay: -44 * Math.cos(turn), text: "", arrowhead: 2, arrowwidth: 2.5, arrowcolor: "#1c2733",
  };
  const axis = { zeroline: false, ticksuffix: " m", automargin: true, fixedrange: false };
  return Plotly.react(node, traces, {
    margin: { l: 10, r: 10, t: 40, b: 10 }, showlegend: false, uirevision: "map", dragmode: false,
    font: { family: "system-ui, sans-serif", size: 12 },
    xaxis: axis, yaxis: { ...axis, scaleanchor: "x" },
    shapes: waked.map((asset) => wakeShape(byName.get(asset.values.wake.source), asset)),
    annotations: wind ? [arrow] : [],
  }, PLOT_OPTIONS);
}
