// Follows a live plant. The buttons are swapped only when they change, so that no press is lost.

const PAUSE = 500; // ms between looks
const PATIENCE = 5000; // ms until the signals count as out of date
const panel = document.getElementById("drive");

async function look() {
  const answer = await fetch(panel.dataset.link, { signal: AbortSignal.timeout(PATIENCE) });
  if (!answer.ok) throw new Error(answer.statusText);
  const next = new DOMParser().parseFromString(await answer.text(), "text/html");
  for (const id of ["drive-controls", "drive-signals"]) {
    const [shown, fresh] = [document, next].map((page) => page.getElementById(id));
    if (!fresh.dataset.key || fresh.dataset.key !== shown.dataset.key) shown.replaceWith(fresh);
  }
}

async function follow() {
  await look().catch(() => {
    document.getElementById("drive-signals").textContent = "No answer from the server.";
  });
  setTimeout(follow, PAUSE);
}

if (panel) follow();
