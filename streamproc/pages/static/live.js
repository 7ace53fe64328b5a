"use strict";

const REFRESH_MS = 2000;
const byId = (id) => document.getElementById(id);
let chosen = new URLSearchParams(location.hash.slice(1)).get("asset");
let shownAsset = null;
let shownDetails = "";
let lastAnswer = null;

async function fetchText(path) {
  // From the origin, because fetch refuses an address that was opened with a password in it.
  const address = new URL(path, location.origin + location.pathname);
  const response = await fetch(address, { signal: AbortSignal.timeout(5000) });
  if (!response.ok) throw new Error(`HTTP ${response.status}`);
  return response.text();
}

const clockText = (seconds) => `${new Date(seconds * 1000).toISOString().slice(0, 19).replace("T", " ")} UTC`;

function ageText(asset) {
  if (asset.kind === "farm") return "";
  if (asset.age === null) return "no data yet";
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => asset.age >= 2 * size) ?? [1, "s"];
  return `${asset.silent ? "silent for " : ""}${Math.round(Math.max(asset.age, 0) / size)}\u00a0${unit}`;
}

function choose(name) {
  chosen = name;
  history.replaceState(null, "", `#${new URLSearchParams({ asset: name })}`);
  refresh().then(() => byId("details").scrollIntoView({ behavior: "smooth", block: "start" }));
}

// Rows stay in place, so that a button keeps its focus while the numbers change.
function showAssets(assets) {
  const body = byId("assets");
  if (JSON.stringify([...body.rows].map((row) => row.dataset.name)) !== JSON.stringify(assets.map((a) => a.name))) {
    body.replaceChildren(...assets.map((asset) => {
      const button = element("button", "", asset.name);
      button.onclick = () => choose(asset.name);
      const row = element("tr", "", element("td", "", button, element("div", "soft", asset.kind)), element("td"), element("td"));
      row.dataset.name = asset.name;
      return row;
    }));
  }
  assets.forEach((asset, i) => {
    const row = body.rows[i];
    const remarks = asset.remarks.map((remark) => element("div", `soft ${asset.quality}`, remark));
    row.className = asset.name === chosen ? "chosen" : "";
    row.cells[1].replaceChildren(asset.headlines.join(" · ") || "no current result", ...remarks);
    row.cells[2].replaceChildren(element("span", asset.silent ? "bad" : "", ageText(asset)));
  });
}

function seriesBlock(series) {
  const about = `${series.labels ? `${series.labels}: ` : ""}${series.window} s to ${clockText(series.time)}, `;
  const values = series.values.map(([name, text, help]) => {
    const node = element("span", "", element("span", "soft", `${name} `), text);
    node.title = help;
    return node;
  });
  const standing = element("span", series.quality, [series.quality, ...series.remarks].join(". "));
  return element("div", "", element("div", "soft", about, standing), element("div", "values", ...values));
}

function showDetails(name, sections) {
  const details = byId("details");
  if (shownAsset !== name || details.children.length !== sections.length) {
    details.querySelectorAll(".chart").forEach((chart) => Plotly.purge(chart));
    details.replaceChildren(...sections.map(() => element("section", "", element("h2"), element("div"), element("div", "charts"))));
    shownAsset = name;
  }
  sections.forEach((section, i) => {
    const [title, values, charts] = details.children[i].children;
    title.textContent = `${name}: ${section.plugin}`;
    values.replaceChildren(...(section.series.length ? section.series.map(seriesBlock) : ["No current result."]));
    drawCharts(charts, section.charts);
  });
}

async function showFarm(assets) {
  const wind = siteWind(assets);
  const speed = wind?.speed == null ? "" : `${wind.speed.toFixed(1)} m/s `;
  byId("farm").hidden = !assets.some((asset) => asset.place);
  byId("wind").textContent = wind ? `Wind ${speed}from ${wind.direction.toFixed(0)}°` : "Farm";
  if (byId("farm").hidden) return;
  const map = await drawMap(byId("map"), assets, wind);
  map.removeAllListeners("plotly_click");
  map.on("plotly_click", (event) => choose(event.points[0].customdata));
}

function showBanner(text, stale) {
  byId("banner").hidden = !text;
  byId("banner").textContent = text;
  document.body.classList.toggle("stale", stale);
}

async function refresh() {
  let overview, name, details;
  try {
    overview = JSON.parse(await fetchText("page/overview"));
    if (!overview.assets.some((asset) => asset.name === chosen)) chosen = overview.assets.find((a) => a.kind !== "farm").name;
    name = chosen;
    details = await fetchText(`page/asset?${new URLSearchParams({ name })}`);
  } catch {
    const since = lastAnswer ? ` What you see is from ${clockText(lastAnswer)}.` : "";
    showBanner(`The connection to the service is lost; trying again.${since}`, true);
    return;
  }
  lastAnswer = Date.now() / 1000;
  const aside = overview.aside.length ? `Set aside after failing: ${overview.aside.join(", ")}.` : "";
  showBanner(`${overview.problem ? `Not taking samples: ${overview.problem}. ` : ""}${aside}`, false);
  document.title = `${overview.site}: streamproc`;
  byId("site").textContent = overview.site;
  byId("clock").textContent = overview.time ? `Newest result: ${clockText(overview.time)}` : "No current results";
  showAssets(overview.assets);
  await showFarm(overview.assets);
  if (name === chosen && (details !== shownDetails || name !== shownAsset)) showDetails(name, JSON.parse(details));
  shownDetails = details;
}

(function poll() {
  refresh().finally(() => setTimeout(poll, REFRESH_MS));
})();
