// The server draws everything. This fetches its drawing once a second, while the page is in view.
const main = document.querySelector("main"), lost = document.getElementById("lost");
let timer, latest = 0;

// Only what differs is changed, so that scrolling, typing, focus and a selection all survive. Children
// are paired by position, so a list whose length varies needs an element of its own around it.
function update(shown, fresh) {
  const children = [...fresh.childNodes];
  while (shown.childNodes.length > children.length) shown.lastChild.remove();
  children.forEach((child, index) => {
    const old = shown.childNodes[index];
    if (!old) shown.append(child);
    else if (old.nodeName !== child.nodeName) old.replaceWith(child);
    else if (old.isEqualNode(child)) return;
    else if (old.nodeType === Node.TEXT_NODE) old.data = child.data;
    else {
      for (const name of old.getAttributeNames()) {
        if (name !== "open" && !child.hasAttribute(name)) old.removeAttribute(name);
      }
      for (const {name, value} of child.attributes) old.setAttribute(name, value);
      update(old, child);
    }
  });
}

async function refresh() {
  clearTimeout(timer);
  if (document.hidden) return;
  const mine = ++latest, fresh = document.createElement("template");
  let answered = false;
  try {
    const response = await fetch("content" + location.search, {signal: AbortSignal.timeout(10000)});
    fresh.innerHTML = await response.text();
    answered = response.ok;
  } catch {}
  if (mine !== latest) return;
  if (answered) update(main, fresh.content);
  lost.hidden = answered;
  timer = setTimeout(refresh, 1000);
}

function go(event, query) {
  event.preventDefault();
  history.pushState(null, "", query);
  refresh();
}

main.addEventListener("click", event => {
  const link = event.target.closest("a");
  if (link && !event.ctrlKey && !event.metaKey && !event.shiftKey) go(event, link.getAttribute("href"));
});
main.addEventListener("submit", event => {
  const query = new URLSearchParams(location.search);
  for (const field of event.target.elements) query.set(field.name, field.value.trim());
  go(event, "?" + query);
});
addEventListener("popstate", refresh);
document.addEventListener("visibilitychange", refresh);
timer = setTimeout(refresh, 1000);
