"use strict";

const report = JSON.parse(document.getElementById("data").textContent);
const main = element("main");
document.body.append(element("header", "", element("h1", "", report.title), element("span", "", report.span)), main);

function addSection(title, ...children) {
  return main.appendChild(element("section", "", element("h2", "", title), ...children));
}

function addCharts(parent, charts) {
  drawCharts(parent.appendChild(element("div", "charts")), charts);
}

function addOwnersPart({ findings, curves, turbulence, doubts }) {
  if (findings.sentences.length) main.append(element("section", "lead", ...paragraphs(findings.sentences)));
  if (findings.turbines.length) addSection("By turbine", turbineTable(findings));
  if (findings.months.length) addSection("By month", monthTable(findings));
  if (findings.charts.length) addCharts(main.appendChild(element("section")), findings.charts);
  if (findings.categories.length) addSection("Time by category", categoryTable(findings));
  addSection(`Events by cost (${findings.event_count} in all)`, eventList(findings.costliest, "None."));
  if (findings.notes.length) addSection("The operator's notes", noteList(findings.notes));
  if (curves) {
    const table = figureTable(["Rank", "Annual energy, MWh", "Of its type's", "Hours measured"], curves.rows);
    addCharts(addSection("Measured power curves", ...paragraphs(curves.sentences), table), curves.charts);
  }
  if (turbulence) addCharts(addSection("The site's turbulence", ...paragraphs(turbulence.sentences)), turbulence.charts);
  addSection("Data, and what could not be judged", ...paragraphs(doubts));
}

function addPlugin(plugin, isOpen) {
  const section = addSection(plugin.name, element("p", "soft", plugin.summary));
  section.classList.toggle("for-screen", report.findings.turbines.length > 0);
  const parts = [...plugin.assets, { name: "All assets", charts: plugin.charts }];
  parts.forEach((part, i) => {
    const charts = element("div", "charts");
    const details = section.appendChild(element("details", "", element("summary", "", part.name), charts));
    // A hundred turbines' charts would take long to draw, so each is drawn when it is opened.
    details.addEventListener("toggle", () => details.open && drawCharts(charts, part.charts));
    details.open = isOpen && (i < 3 - (plugin.assets.length > 3) || i === plugin.assets.length);
  });
  if (plugin.flags.length) {
    const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
    section.append(element("table", "", row("th", ["Flag", "Results", "Meaning"]), ...plugin.flags.map((flag) => row("td", flag))));
  }
}

// A chart keeps the size that it was drawn in, so for paper each is drawn anew: two side by side, or one across.
function sizeCharts(forPaper) {
  for (const node of document.querySelectorAll(".chart")) {
    const width = node.parentNode.children.length > 1 ? 335 : 680;
    Object.assign(node.style, forPaper ? { width: `${width}px`, height: "250px" } : { width: "", height: "" });
    node.parentNode.style.display = forPaper ? "block" : "";
    node.style.display = forPaper ? "inline-block" : "";
    Plotly.relayout(node, forPaper ? { width, height: 250 } : { width: null, height: null, autosize: true });
  }
}

addOwnersPart(report);
report.plugins.forEach((plugin) => addPlugin(plugin, !report.curves));
addEventListener("beforeprint", () => sizeCharts(true));
addEventListener("afterprint", () => sizeCharts(false));
