// Follows the study. The forms work without this, and no guard of the record rests on it.

const PAUSE = 1000; // ms between looks at the study
const PATIENCE = 10000; // ms until the server counts as gone
const READING = "reading.";
const DRAFTS = `vabo-drafts-${document.body.dataset.study}`;
const main = () => document.querySelector("main");
const folds = new Map(); // those that the user has opened or closed, by id
let leaving = false;
let completing = Promise.resolve();

function get(link) {
  return fetch(link, { signal: AbortSignal.timeout(PATIENCE) });
}

async function parsed(answer) {
  return new DOMParser().parseFromString(await answer.text(), "text/html");
}

// The slow parts come one at a time, so that they never crowd out a look at the study.
function complete() {
  completing = completing.then(loadResult).catch(() => {}).then(loadFigures);
}

async function loadResult() {
  const place = document.querySelector("#result[data-link]");
  if (!place) return;
  const result = (await parsed(await fetch(place.dataset.link))).getElementById("result");
  if (result?.dataset.version === main().dataset.version) {
    carryFolds(result);
    document.getElementById("result").replaceWith(result);
  }
}

async function loadFigures() {
  for (const image of document.querySelectorAll("details[open] img")) {
    if (image.getAttribute("src") === image.dataset.link) continue;
    image.src = image.dataset.link;
    await image.decode().catch(() => {});
  }
}

function isEdited(field) {
  if (field.options) {
    const preset = [...field.options].findIndex((option) => option.defaultSelected);
    return field.selectedIndex !== Math.max(preset, 0);
  }
  if (["checkbox", "radio"].includes(field.type)) return field.checked !== field.defaultChecked;
  return field.value !== field.defaultValue;
}

// A form's id holds its ETag, so what was typed stays with its trial and moves to no other.
// Returns what to say of the readings whose form is gone.
function carryFields(page) {
  const [notes, focused] = [[], document.activeElement];
  for (const form of main().querySelectorAll("form")) {
    const unsaved = [];
    const others = [...(page.getElementById(form.id)?.elements ?? [])];
    const cameBack = form.querySelector("#again") !== null;
    for (const field of form.querySelectorAll("input:not([type=hidden]), select")) {
      const same = others.find(
        ({ name, value }) => name === field.name && (field.type !== "radio" || value === field.value),
      );
      if (same) {
        if (isEdited(field) || field === focused) same.replaceWith(field);
      } else if (field.name.startsWith(READING) && field.value && (isEdited(field) || cameBack)) {
        unsaved.push(`${decodeURIComponent(field.name.slice(READING.length))} = ${field.value}`);
      }
    }
    if (unsaved.length) {
      const recorded = page.querySelector(`[data-recorded="${form.dataset.about}"]`);
      const then = recorded?.content.textContent;
      notes.push(then ? `${then} You had typed:` : "Not saved:", `${unsaved.join("; ")}.`);
    }
  }
  return notes.join(" ");
}

// What is typed waits in the browser while the server is away or the page is left.
function keepDrafts() {
  const fields = main().querySelectorAll("input:not([type=hidden], [type=file]), select");
  const drafts = [...fields].filter((field) => isEdited(field) && field.form.dataset.about !== "next");
  if (!drafts.length) return;
  const typed = drafts.map(({ form, name, value, checked }) => [form.id, name, value, checked]);
  const open = [...main().querySelectorAll("form details[open]")].map((fold) => fold.id);
  try {
    localStorage.setItem(DRAFTS, JSON.stringify({ typed, open }));
  } catch {} // the browser keeps nothing, but the form still holds it
}

function takeDrafts() {
  try {
    const drafts = JSON.parse(localStorage.getItem(DRAFTS));
    if (!drafts) return;
    localStorage.removeItem(DRAFTS);
    for (const [form, name, value, checked] of drafts.typed) {
      for (const field of document.getElementById(form)?.elements ?? []) {
        if (field.name !== name || (field.type === "radio" && field.value !== value)) continue;
        Object.assign(field, { value, checked });
        for (let fold = field; (fold = fold.parentElement.closest("details")); ) fold.open = true;
      }
    }
    for (const id of drafts.open) document.getElementById(id)?.setAttribute("open", "");
  } catch {}
}

function carryFolds(page) {
  for (const fold of page.querySelectorAll("details[id]")) {
    fold.open = folds.get(fold.id) ?? fold.open;
  }
  // A figure stays until its successor has come, so that the page does not jump.
  for (const image of page.querySelectorAll("#figures details[open] img")) {
    const old = document.getElementById(image.closest("details").id)?.querySelector("img");
    if (!old) continue;
    old.dataset.link = image.dataset.link;
    image.replaceWith(old);
  }
}

async function refresh() {
  const page = await parsed(await get(location.href));
  if (leaving) return;
  const focused = document.activeElement;
  const next = document.createDocumentFragment();
  next.append(page.querySelector("main"));
  const unsaved = carryFields(next);
  carryFolds(next);
  main().replaceWith(next);
  focused?.focus({ preventScroll: true });
  document.title = page.title;
  if (unsaved && main().dataset.version) {
    const note = document.getElementById("unsaved");
    note.textContent = `The study was changed elsewhere while you typed. ${unsaved}`;
    note.hidden = false;
  }
  complete();
}

async function look() {
  let online = true;
  try {
    const answer = await get(document.body.dataset.versionLink);
    if (!answer.ok && answer.status !== 503) throw new Error(answer.statusText);
    const version = answer.ok ? await answer.text() : "";
    const shown = main().dataset.version;
    if (version !== shown) {
      if (!version) keepDrafts(); // the study cannot be read, so its forms go for now
      await refresh();
      if (!shown) takeDrafts();
    }
  } catch {
    online = false;
  }
  if (!leaving) showOnline(online);
}

function showOnline(online) {
  const wasOffline = document.body.classList.contains("offline");
  document.getElementById("offline").hidden = online;
  document.body.classList.toggle("offline", !online);
  if (online && wasOffline) takeDrafts();
  if (!online && !wasOffline) keepDrafts();
}

async function follow() {
  await look();
  setTimeout(follow, PAUSE);
}

document.addEventListener("click", (event) => {
  const fold = event.target.closest("summary")?.parentElement;
  if (fold) folds.set(fold.id, !fold.open);
  // The second half of a double click may land on the page that answered the first.
  if (event.detail > 1 && event.target.closest("button")) event.preventDefault();
});

// Enter would press Save.
document.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || !event.target.matches("input")) return;
  const trip = event.target.form?.querySelector("details[open] button[value=fail]");
  if (!trip) return;
  event.preventDefault();
  trip.focus();
});

document.addEventListener("toggle", complete, true);

document.addEventListener("change", ({ target }) => {
  const most = Number(target.dataset.mostBytes);
  if (!most) return;
  const fits = (target.files[0]?.size ?? 0) <= most;
  target.setCustomValidity(fits ? "" : `That is too large: the limit is ${most / 2 ** 20} MiB.`);
});

document.addEventListener("input", () => document.body.matches(".offline") && keepDrafts());

// A form that is sent to no server ends on the browser's own error page, which holds nothing of it.
function serverAnswers() {
  const request = new XMLHttpRequest();
  try {
    request.open("GET", document.body.dataset.versionLink, false); // the submit must wait for it
    request.send();
  } catch {}
  return request.status === 200;
}

document.addEventListener("submit", (event) => {
  const form = event.target;
  if (event.submitter?.value === "stop") return; // it must not wait for a look at the study
  if (document.body.matches(".offline") || !serverAnswers()) {
    event.preventDefault();
    showOnline(false);
    return;
  }
  const trip = form.elements.trip_open;
  if (trip) trip.value = trip.closest("details").open && event.submitter?.value !== "fail" ? "1" : "";
  keepDrafts(); // it may yet die before it answers
  form.setAttribute("aria-busy", "true");
  leaving = true;
  // The user may stop the request, and the page must then go on following.
  setTimeout(() => (leaving = false), PATIENCE);
});

// Back may bring this page up as it was left, for as long as the reload takes.
addEventListener("pagehide", keepDrafts);
addEventListener("pagehide", () => document.body.classList.add("away"));
addEventListener("pageshow", ({ persisted }) => persisted && location.reload());
document.addEventListener("visibilitychange", () => document.hidden || look());
takeDrafts();
complete();
follow();
