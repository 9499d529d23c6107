// Follows the study. The forms work without this, and no guard of the record rests on it.

const PAUSE = 1000; // ms between looks at the study
const PATIENCE = 10000; // ms until the server counts as gone
const READING = "reading.";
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

// A form's id holds its stamp, so what was typed stays with its trial and moves to no other.
// Returns the readings whose form is gone.
function carryFields(page) {
  const [unsaved, focused] = [[], document.activeElement];
  for (const form of main().querySelectorAll("form")) {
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
  }
  return unsaved;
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
  if (unsaved.length) {
    const note = document.getElementById("unsaved");
    note.textContent = `The study was changed elsewhere while you typed. Not saved: ${unsaved.join("; ")}.`;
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
    if (version !== main().dataset.version) await refresh();
  } catch {
    online = false;
  }
  if (!leaving) {
    document.getElementById("offline").hidden = online;
    document.body.classList.toggle("offline", !online);
  }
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

// Enter would save a trip as a good result, and no correction undoes that.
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

document.addEventListener("submit", ({ target }) => {
  target.setAttribute("aria-busy", "true");
  leaving = true;
  // The user may stop the request, and the page must then go on following.
  setTimeout(() => (leaving = false), PATIENCE);
});

addEventListener("pageshow", ({ persisted }) => persisted && location.reload());
document.addEventListener("visibilitychange", () => document.hidden || look());
complete();
follow();
