const PERIOD_MS = 2000;
const PATIENCE_MS = 5000;
let answeredAt = new Date();

// Only the parts that changed are replaced, so that a selection or a tooltip elsewhere stays.
function adopt(page) {
  document.title = page.title;
  for (const part of page.querySelectorAll("main [data-part]")) {
    const shown = document.getElementById(part.id);
    if (!shown) return location.reload();
    if (!shown.isEqualNode(part)) shown.replaceWith(part);
  }
}

function showLost(lost) {
  const notice = document.getElementById("lost");
  document.body.classList.toggle("lost", lost);
  notice.hidden = !lost;
  notice.querySelector("time").textContent = answeredAt.toLocaleString();
  if (lost) document.title = "No connection · gridverdict";
}

async function refresh() {
  try {
    const answer = await fetch(location.href, { cache: "no-store", signal: AbortSignal.timeout(PATIENCE_MS) });
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    if (!answer.ok || !page.querySelector("main [data-part]")) throw new Error("this is not the status page");
    adopt(page);
    answeredAt = new Date();
    showLost(false);
  } catch {
    showLost(true);
  }
  setTimeout(refresh, PERIOD_MS);
}

setTimeout(refresh, PERIOD_MS);
