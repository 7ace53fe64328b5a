"use strict";
// The present: the list of assets, and one asset's newest results.

function ageText(asset) {
  if (asset.age === null) return "no data yet";
  if (asset.lack && asset.lack.includes("ahead")) return "clock ahead";
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => asset.age >= 2 * size) ?? [1, "s"];
  return `${Math.round(Math.max(asset.age, 0) / size)}\u00a0${unit} ago`;
}

const assetWords = (asset) => asset.headlines.join(" · ") || (asset.lack ? "No current data" : "No current result");

// Rows stay in place, so that a link keeps its focus while the numbers change.
function showAssets(body, assets, address) {
  const key = JSON.stringify(assets.map((asset) => address(asset)));
  if (body.dataset.key !== key) {
    body.dataset.key = key;
    const name = (asset) => element("td", "", link(asset.name, address(asset)), element("div", "soft", asset.kind));
    body.replaceChildren(...assets.map((asset) => element("tr", "", name(asset), element("td"), element("td"))));
  }
  assets.forEach((asset, i) => {
    const remarks = asset.remarks.map((remark) => element("div", `soft ${asset.quality}`, remark));
    body.rows[i].cells[1].replaceChildren(assetWords(asset), ...remarks);
    body.rows[i].cells[2].replaceChildren(element("span", asset.lack ? "bad" : "", ageText(asset)));
  });
}

const QUALITY_WORDS = { good: "", suspect: "In doubt", bad: "No value" };

function plainValues(series) {
  const facts = series.facts.map(([label, text]) => element("span", "", element("span", "soft", `${label} `), text));
  const remarks = [QUALITY_WORDS[series.quality], ...series.remarks].filter(Boolean).join(". ");
  const place = series.labels ? [element("strong", "", series.labels)] : [];
  const doubt = series.quality === "good" ? "" : series.quality;
  return element("div", "values", ...place, ...facts, element("span", `soft ${doubt}`, remarks));
}

function rawValues(series) {
  const rows = series.values.map(([name, text, help]) => element(
    "tr", "", element("td", "", element("code", "", name)), element("td", "", text), element("td", "soft", help),
  ));
  const about = [series.labels, series.when, series.quality].filter(Boolean).join(", ");
  return element("table", "", element("caption", "soft", about), ...rows);
}

function headlineTile({ label, text, place, quality, why }) {
  const verdict = [{ ...QUALITY_WORDS, good: "Good" }[quality], why].filter(Boolean).join(": ");
  return element(
    "div", "", element("span", "soft", [label, place].filter(Boolean).join(" at ")),
    element("strong", quality === "suspect" ? quality : "", text ?? "–"), element("span", `soft ${text ? quality : ""}`, verdict),
  );
}

// Each plugin's part is drawn only while it is open.
function showDetails(details, name, sections) {
  const key = JSON.stringify([name, sections.map((section) => section.plugin)]);
  if (details.dataset.key !== key) {
    details.dataset.key = key;
    details.querySelectorAll(".chart").forEach((chart) => Plotly.purge(chart));
    details.replaceChildren(...sections.map((section) => element("section", "", element(
      "details", "", element("summary", "", `${section.title} now`), element("div"), element("div", "charts"),
      element("details", "", element("summary", "", "All values"), element("div")),
    ))));
  }
  sections.forEach((section, i) => {
    const part = details.children[i].firstChild;
    const [, values, charts, raw] = part.children;
    part.ontoggle = () => {
      values.replaceChildren(...(section.series.length ? section.series.map(plainValues) : ["No current result."]));
      raw.lastChild.replaceChildren(...section.series.map(rawValues));
      drawCharts(charts, section.charts);
    };
    if (part.open) part.ontoggle();
  });
}
