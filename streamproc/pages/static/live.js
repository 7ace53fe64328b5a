"use strict";
// The page's address says what is shown: an asset or the farm, and now or the day, week, month or year of a date.

const REFRESH_MS = 2000;
const PERIOD_REFRESH_MS = { now: 20000, day: 60000, week: 300000, month: 300000, year: 3600000 };
const RANGES = { now: "Now", day: "Day", week: "Week", month: "Month", year: "Year" };
const byId = (id) => document.getElementById(id);
let lastAnswer = null;
let overview = null;
let past = {};

function view() {
  const parameters = new URLSearchParams(location.hash.slice(1));
  const range = Object.hasOwn(RANGES, parameters.get("range")) ? parameters.get("range") : "now";
  return { asset: parameters.get("asset"), range, date: range === "now" ? null : parameters.get("date") };
}

const toQuery = (parts) => new URLSearchParams(Object.entries(parts).filter(([, value]) => value));

function address(changes) {
  const next = { ...view(), ...changes };
  return `#${toQuery(next.range === "now" ? { asset: next.asset } : next)}`;
}

class Refusal extends Error {}

// From the origin, because fetch refuses an address that was opened with a password in it.
const fromOrigin = (path) => new URL(path, location.origin + location.pathname);

async function fetchData(path, parameters = {}, patience = 8000) {
  const response = await fetch(fromOrigin(`${path}?${toQuery(parameters)}`), { signal: AbortSignal.timeout(patience) });
  if (response.ok) return response.json();
  throw new Refusal((await response.json()).error);
}

function showBanner(texts, isLost) {
  byId("banner").textContent = texts.filter(Boolean).join(" ");
  byId("banner").hidden = !byId("banner").textContent;
  document.body.classList.toggle("lost", isLost);
}

const sentence = (text) => text && `${text[0].toUpperCase()}${text.slice(1).replace(/([^.?])$/, "$1.")}`;

function show(id, visible) {
  byId(id).hidden = !visible;
  return visible;
}

// Replaces only what has changed, so that a link keeps its focus and a selection stays.
function fill(id, ...children) {
  const draft = element("div", "", ...children);
  if (draft.innerHTML !== byId(id).innerHTML) byId(id).replaceChildren(...draft.childNodes);
}

function showHeader(wanted) {
  document.title = `${wanted.asset ? `${wanted.asset}, ` : ""}${overview.site}: streamproc`;
  byId("site").textContent = overview.site;
  byId("clock").textContent = overview.time_text ? `Newest data: ${overview.time_text}` : "No data";
  showChoice(wanted);
}

function showChoice({ asset, range }) {
  byId("site").href = address({ asset: null });
  byId("chosen").textContent = asset ? ` › ${asset}` : "";
  fill("ranges", ...Object.entries(RANGES).map(([key, text]) => {
    const node = link(text, address({ range: key }));
    if (key === range) node.setAttribute("aria-current", "page");
    return node;
  }));
}

const answerButton = ({ id, asset, kind }) => (overview.note_kinds && id ? [noteButton("Answer", { id, asset, kind })] : []);

function showNow({ asset, range }, own) {
  const lines = !asset ? overview.summary : own?.lack ? [own.lack] : own?.kind === "turbine" ? [assetWords(own)] : [];
  if (show("now-words", range === "now" && lines.length + overview.mends.length > 0)) {
    fill("summary", ...paragraphs(lines));
    fill("mends", ...paragraphs(overview.mends.map(sentence), "suspect"));
  }
  if (show("open", range === "now" && (!asset || Boolean(own)))) {
    const wrong = overview.wrong.filter((one) => !asset || one.asset === asset);
    const toAsset = (one) => !asset && address({ asset: one.asset });
    const isTold = (own ? [own] : overview.assets).every((one) => one.quality && one.quality !== "bad" || one.headlines.length);
    const none = isTold ? "Nothing is known to be wrong." : "Some results are still to come, so it is too early to tell.";
    fill("open-events", eventList(wrong, none, toAsset, answerButton));
  }
  const assets = overview.assets.filter((one) => one.kind !== "farm");
  if (show("all-assets", !asset && range === "now")) showAssets(byId("assets"), assets, (one) => address({ asset: one.name }));
}

function showAsset(name, sections) {
  const main = sections.find((section) => !section.plugin);
  if (show("instrument", Boolean(main))) {
    fill("headlines", ...main.headlines.map(headlineTile));
    drawCharts(byId("main-charts"), main.charts);
  }
  showDetails(byId("details"), name, sections.filter((section) => section.plugin));
}

function showPeriod(period, { asset, range }) {
  const now = range === "now";
  if (show("past-words", !now)) {
    const step = (text, date) => (date ? link(text, address({ date })) : element("span", "soft", text));
    fill("period", step("‹ Earlier", period.earlier), element("span", "", period.title), step("Later ›", period.later));
    fill("findings", ...paragraphs(period.is_empty ? ["The history has nothing from this time."] : period.sentences));
  }
  if (show("lost", period.causes.length > 0)) {
    byId("lost-title").textContent = now ? `Energy lost today, ${period.title}` : "Energy lost";
    fill("causes", ...(period.has_data ? [causeBars(period.causes)] : []), ...paragraphs(period.unseen, "soft"));
  }
  const toDay = (event) => event.day && !(range === "day" && asset) && address({ asset: event.asset, range: "day", date: event.day });
  byId("events-title").textContent = now ? "Ended today or yesterday" : `Events by cost (${period.event_count})`;
  show("earlier", true);
  fill("events", eventList(period.costliest, "No events.", toDay, answerButton));
  if (show("noted", period.notes.length > 0 || Boolean(overview.note_kinds))) {
    const withdrawal = (note) => (overview.note_kinds ? [noteButton("Withdraw", { withdraw: note.id, asset: note.asset })] : []);
    fill("add-note", ...(overview.note_kinds ? [noteButton("Add a note", { asset: asset ?? "farm" })] : []));
    fill("notes", noteList(period.notes, withdrawal));
  }
  if (show("by-turbine", !asset && !now && period.turbines.length > 0)) {
    byId("turbines-title").textContent = `By turbine, ${period.title}`;
    fill("turbines", turbineTable(period, (row) => address({ asset: row.asset })));
  }
  if (show("by-month", period.months.length > 0)) fill("months", monthTable(period, (row) => address({ range: "month", date: row.day })));
  if (show("by-category", !now && period.categories.length > 0)) fill("categories", categoryTable(period));
  const charts = now && !asset ? [] : period.charts;
  show("plots", charts.length > 0);
  drawCharts(byId("charts"), charts);
}

async function showMap(period, { asset, range }) {
  const visible = !asset && overview.assets.some((one) => one.place);
  byId("farm").parentNode.classList.toggle("alone", !visible);
  if (!show("farm", visible)) return;
  const wind = range === "now" ? siteWind(overview.assets) : null;
  const speed = wind?.speed == null ? "" : `${wind.speed.toFixed(1)} m/s `;
  byId("wind").textContent = wind ? `Wind ${speed}from ${wind.direction.toFixed(0)}°` : "The farm";
  byId("legend").textContent = range === "now"
    ? "Each turbine's power against what its wind should give. A shaded band is a wake."
    : "The share of each turbine's potential that was lost, wakes included.";
  const lost = range === "now" ? null : new Map((period?.turbines ?? []).map((row) => [row.asset, row.lost_share]));
  const map = await drawMap(byId("map"), overview.assets, wind, lost);
  map.removeAllListeners("plotly_click");
  map.on("plotly_click", (event) => (location.hash = address({ asset: event.points[0].customdata })));
}

// The past can take long, so the present does not wait for it.
async function refreshPeriod() {
  const [wanted, asked] = [view(), past];
  asked.due = Infinity;
  try {
    const period = await fetchData("page/period", wanted, 120000);
    if (asked !== past) return;
    if (wanted.range !== "now" && !wanted.date) history.replaceState(null, "", address({ date: period.date }));
    Object.assign(past, { period, refusal: null, due: Date.now() + PERIOD_REFRESH_MS[wanted.range] });
    showPeriod(period, wanted);
    await showMap(period, wanted);
  } catch (error) {
    Object.assign(asked, { refusal: error instanceof Refusal ? error.message : null, due: Date.now() + REFRESH_MS });
  }
  if (asked === past) showWarnings();
}

function showWarnings() {
  if (document.body.classList.contains("lost")) return;
  const aside = overview.aside.length && `Set aside after failing: ${overview.aside.join(", ")}.`;
  showBanner([overview.problem && `Not ready: ${overview.problem}.`, aside, sentence(past.refusal), overview.stale], false);
}

async function refresh() {
  const [wanted, asked] = [view(), past];
  let details;
  try {
    const isLive = wanted.asset && wanted.range === "now";
    [overview, details] = await Promise.all([fetchData("page/overview"), isLive ? fetchData("page/asset", { name: wanted.asset }) : []]);
  } catch {
    const since = lastAnswer ? ` Its last answer came at ${lastAnswer.toLocaleTimeString()}, and nothing here is current.` : "";
    showBanner([`The connection to the service is lost; trying again.${since}`], true);
    return;
  }
  lastAnswer = new Date();
  document.body.classList.remove("lost");
  if (asked !== past) return;
  const own = overview.assets.find((one) => one.name === wanted.asset);
  showWarnings();
  showHeader(wanted);
  showNow(wanted, own);
  showAsset(wanted.asset, own?.lack ? [] : details);
  if (!(Date.now() < past.due)) refreshPeriod();
  await showMap(past.period, wanted);
}

// At once, so that one view's values never stand under another's name.
addEventListener("hashchange", () => {
  past = {};
  showChoice(view());
  document.querySelectorAll("main section[id]").forEach((section) => (section.hidden = true));
  showAsset(null, []);
  placeColours.clear();
  scrollTo(0, 0);
  refresh();
});

addEventListener("noted", () => {
  past = { period: past.period };
  refresh();
});

addEventListener("click", ({ target }) => target.dataset?.about && openNote(JSON.parse(target.dataset.about), overview));

(function poll() {
  refresh().finally(() => setTimeout(poll, REFRESH_MS));
})();
