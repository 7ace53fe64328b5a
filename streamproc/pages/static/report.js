"use strict";

const report = JSON.parse(document.getElementById("data").textContent);
const main = element("main");
document.body.append(element("header", "", element("h1", "", report.title), element("span", "", report.span)), main);

for (const plugin of report.plugins) {
  const together = element("div", "charts");
  const section = element("section", "", element("h2", "", plugin.name), element("p", "soft", plugin.summary));
  main.append(section);
  plugin.assets.forEach((asset, i) => {
    const charts = element("div", "charts");
    const details = element("details", "", element("summary", "", asset.name), charts);
    // A hundred turbines' charts would take long to draw, so each is drawn when it is opened.
    details.addEventListener("toggle", () => details.open && drawCharts(charts, asset.charts));
    section.append(details);
    details.open = i < (plugin.assets.length > 3 ? 2 : 3);
  });
  section.append(element("h2", "", "All assets"), together);
  drawCharts(together, plugin.charts);
  if (plugin.flags.length) {
    const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
    const rows = plugin.flags.map((flag) => row("td", flag));
    section.append(element("table", "", row("th", ["Flag", "Results", "Meaning"]), ...rows));
  }
}
