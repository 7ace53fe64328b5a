"use strict";
// Findings as the page and the report show them. `address` gives a link's target, or nothing for no link.

function link(text, href) {
  const node = element(href ? "a" : "strong", "", text);
  if (href) node.href = href;
  return node;
}

const paragraphs = (texts, className = "") => texts.map((text) => element("p", className, text));

function noteLine(note, ...more) {
  const about = [note.kind, note.when, note.by && `by ${note.by}`].filter(Boolean).join(" · ");
  return element("div", "", element("span", "soft", about), ...more, element("div", "note", note.text));
}

// `actions` gives the buttons of an event or a note.
function eventList(events, none, address = () => null, actions = () => []) {
  if (!events.length) return element("p", "soft", none);
  return element("ul", "events", ...events.map((event) => element(
    "li", event.is_open ? `open${event.notes.length ? " answered" : ""}` : "",
    element("span", "losing", event.losing ?? ""),
    address(event) ? link(event.message, address(event)) : event.message,
    element("div", "soft", event.about, ...actions(event)),
    ...event.notes.map((note) => noteLine(note)),
  )));
}

function noteList(notes, actions = () => []) {
  if (!notes.length) return element("p", "soft", "No notes.");
  const line = (note) => noteLine({ ...note, kind: `${note.asset} · ${note.kind}` }, ...actions(note));
  return element("ul", "events", ...notes.map((note) => element("li", "", line(note))));
}

function causeBars(causes) {
  const most = Math.max(...causes.map((cause) => cause.energy), 1);
  return element("div", "causes", ...causes.flatMap((cause) => {
    const bar = element("div", "bar");
    Object.assign(bar.style, { width: `${(100 * cause.energy) / most}%`, background: NAMED_COLOURS.get(cause.cause) });
    return [element("span", "", cause.cause), element("div", "", bar), element("span", "number", cause.text)];
  }));
}

// Each row has a name, and then figures. `total` is a last one.
function figureTable(heads, rows, total = null) {
  const line = ([name, ...cells], className = "") => element("tr", className, element("td", "", name), ...cells.map((text, i) => {
    const cell = element("td", "number", text);
    cell.dataset.head = heads[i + 1];
    return cell;
  }));
  const head = element("tr", "", ...heads.map((text, i) => element("th", i ? "number" : "", text)));
  const body = element("tbody", "", ...rows.map((row) => line(row)), ...(total ? [line(total, "total")] : []));
  return element("table", heads.length > 4 ? "cards" : "", element("thead", "", head), body);
}

function turbineTable(findings, address = () => null) {
  const rows = findings.turbines.map((row) => [link(row.asset, address(row)), ...row.cells]);
  const note = `Energy in ${findings.unit}: what was made and lost adds up to the potential. The turbine that lost most, wakes aside, `
    + "comes first. Availability is of the time with data. Technical availability counts only the turbine's own faults.";
  const total = rows.length > 1 ? ["The farm", ...findings.total] : null;
  return element("div", "", element("p", "soft", note), figureTable(["Turbine", ...findings.heads], rows, total));
}

function monthTable(findings, address = () => null) {
  const rows = findings.months.map((row) => [link(row.name, address(row)), ...row.cells]);
  const table = figureTable(["Month", ...findings.heads], rows, ["In all", ...findings.total]);
  return element("div", "", element("p", "soft", `Energy in ${findings.unit}.`), table);
}

function categoryTable(findings) {
  const note = "Each hour of each turbine has one category of IEC 61400-26-1. A stop that nothing explains is a forced outage, and a calm "
    + "is out of environmental specification. For time without information, the energy is what could have been made.";
  const table = figureTable(["Category", "Hours", "Share", `Lost, ${findings.unit}`], findings.categories);
  return element("div", "", element("p", "soft", note), table);
}
