"use strict";
// Writing and withdrawing notes. The operator's token stays in this tab alone.

const OF_EVENT = ["acknowledge", "comment", "false_alarm"];
const OF_TURBINE = ["repair", "anemometer", "upgrade"];
const EFFECTS = {
  acknowledge: "No reminder is sent for this event.",
  comment: "It is shown with the event or the turbine.",
  false_alarm: "The event closes, what it booked is taken back, and this level becomes the usual one.",
  repair: "The alarm of this turbine ends at that time. Its earlier baseline stays.",
  anemometer: "The wind of this turbine is on a new scale from that time.",
  upgrade: "A new baseline is learned from that time, and the turbine's view gives the uplift.",
};
const dialog = document.getElementById("note-dialog");
const form = dialog.firstElementChild;
let subject = {};

// The button says what it is about in its data, since lists are drawn anew while the page is open.
function noteButton(text, about) {
  const button = element("button", "", text);
  button.dataset.about = JSON.stringify(about);
  return button;
}

function kindsFor({ id, kind }, overview, asset) {
  const isTurbine = overview.assets.some((one) => one.name === asset && one.kind === "turbine");
  const ofStops = isTurbine && (!id || ["stopped", "curtailed", "iced"].includes(kind));
  const fits = (name) => {
    if (name === "false_alarm") return id && isTurbine && !["silent", "clock"].includes(kind);
    if (OF_EVENT.includes(name)) return id || name === "comment";
    return OF_TURBINE.includes(name) ? isTurbine : ofStops || asset === "farm";
  };
  return Object.entries(overview.note_kinds).filter(([name]) => fits(name));
}

function showFields() {
  const kind = form.kind.value;
  const isCategory = !(kind in EFFECTS);
  const shown = { kind: true, text: true, by: true, start: !subject.id || OF_TURBINE.includes(kind), end: !subject.id && isCategory };
  for (const [name, visible] of Object.entries(shown)) form[name].parentNode.hidden = !visible || Boolean(subject.withdraw);
  form.end.required = shown.end && !subject.withdraw;
  document.getElementById("note-effect").textContent = subject.withdraw
    ? "What it changed is undone. Its record stays."
    : EFFECTS[kind] ?? `${subject.id ? "This stop is" : "The stops in that time are"} put into this category.`;
}

function openNote(about, overview) {
  subject = about;
  form.reset();
  document.getElementById("note-title").textContent = about.withdraw ? `Withdraw the note on ${about.asset}` : `A note on ${about.asset}`;
  document.querySelectorAll(".zone").forEach((node) => (node.textContent = overview.zone));
  document.getElementById("note-error").textContent = "";
  form.kind.replaceChildren(...kindsFor(about, overview, about.asset).map(([name, text]) => new Option(text, name)));
  form.start.value = subject.now = overview.local_time;
  form.by.value = localStorage.getItem("operator") ?? "";
  form.token.value = sessionStorage.getItem("token") ?? "";
  form.token.parentNode.hidden = Boolean(form.token.value);
  showFields();
  dialog.showModal();
}

function noteRequest() {
  if (subject.withdraw) return [`api/v1/notes/${subject.withdraw}`, { method: "DELETE" }];
  const given = (name) => (form[name].parentNode.hidden ? null : form[name].value || null);
  const note = { asset: subject.asset, event: subject.id ?? null, kind: given("kind"), text: given("text"), by: given("by") };
  const times = { start: given("start") === subject.now ? null : given("start"), end: given("end") };
  return ["api/v1/notes", { method: "POST", body: JSON.stringify({ ...note, ...times }) }];
}

async function sendNote() {
  const [path, request] = noteRequest();
  const headers = { Authorization: `Bearer ${form.token.value.trim()}`, "Content-Type": "application/json" };
  const response = await fetch(fromOrigin(path), { ...request, headers, credentials: "omit", signal: AbortSignal.timeout(20000) });
  if (response.status === 401) {
    sessionStorage.removeItem("token");
    form.token.parentNode.hidden = false;
    throw new Refusal("that is not the operator's token.");
  }
  if (!response.ok) throw new Refusal((await response.json()).error);
  sessionStorage.setItem("token", form.token.value);
  localStorage.setItem("operator", form.by.value);
}

form.kind.addEventListener("change", showFields);
document.getElementById("note-cancel").addEventListener("click", () => dialog.close());
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  form.save.disabled = true;
  try {
    await sendNote();
    dialog.close();
    dispatchEvent(new Event("noted"));
  } catch (error) {
    const cause = error instanceof Refusal ? error.message : "the service does not answer.";
    document.getElementById("note-error").textContent = `Not saved: ${cause}`;
  }
  form.save.disabled = false;
});
