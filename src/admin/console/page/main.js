// The page's entry point: the login, the navigation, and the view that the URL names.

import { isLoggedIn, logIn, logOut, session, whyLoggedOut } from "./api.js";
import { buckets } from "./views/buckets.js";
import { confirmAction, dismissAll } from "./ui/dialog.js";
import { byId, fill, h, icon } from "./ui/dom.js";
import { counted, duration, sentence } from "./ui/format.js";
import * as polling from "./polling.js";
import { objects } from "./views/objects.js";
import { overview } from "./views/overview.js";
import { enterRoute, href } from "./ui/routes.js";
import { keepScrollPosition } from "./ui/scroll.js";
import { storage } from "./views/storage.js";
import { keys, tenants } from "./views/tenants.js";
import { cancelAllUploads, hideUploads, showUploads, unfinishedUploads } from "./uploads/queue.js";
import { verdictBadge } from "./views/health.js";
import { object } from "./views/versions.js";
import { badge, failure, loading, richText } from "./ui/widgets.js";

/** @type {{title: string, icon: import("./ui/dom.js").Icon, views: Record<string, import("./ui/routes.js").View>}[]} */
const SECTIONS = [
  { title: "Overview", icon: "pulse", views: { overview } },
  { title: "Storage", icon: "drive", views: { storage } },
  { title: "Buckets", icon: "bucket", views: { buckets, objects, object } },
  { title: "Tenants", icon: "person", views: { tenants, keys } },
];

const token = /** @type {HTMLInputElement} */ (byId("token"));
const links = SECTIONS.map((section) =>
  h("a", { href: href(Object.keys(section.views)[0]) }, icon(section.icon), section.title),
);

let loggedIn = new AbortController();
let viewing = new AbortController();

function showLogin() {
  loggedIn.abort();
  viewing.abort();
  hideUploads();
  dismissAll();
  fill(byId("view"));
  fill(byId("node"));
  const reason = whyLoggedOut();
  fill(byId("login-error"), reason && richText(reason));
  byId("console").hidden = true;
  byId("login").hidden = false;
  document.title = "Log in · Penstock";
  token.focus();
}

function showConsole() {
  loggedIn.abort();
  loggedIn = new AbortController();
  const { signal } = loggedIn;
  byId("login").hidden = true;
  byId("console").hidden = false;
  showUploads();
  polling.startPolling(signal);
  polling.outage.watch(signal, showOutage);
  polling.status.watch(signal, (status) => {
    const about = `Version ${status.version}, up ${duration(status.uptime_seconds)}`;
    const problems =
      status.problems.length > 0 && badge("warning", counted(status.problems.length, "problem"));
    fill(byId("node"), verdictBadge(status), problems, h("small", {}, about));
  });
  addEventListener("hashchange", showView, { signal });
  showView();
}

/** @param {unknown} error */
function showOutage(error) {
  const text = error ? `${sentence(error)} What you see may be out of date. Trying again…` : "";
  // A screen reader announces every change of an alert.
  if (byId("outage").textContent !== text) fill(byId("outage"), text);
  byId("console").classList.toggle("stale", Boolean(error));
}

async function showView() {
  viewing.abort();
  viewing = new AbortController();
  const { signal } = viewing;
  const { view, parameters } = enterRoute();
  const section = SECTIONS.find(({ views }) => Object.hasOwn(views, view));
  if (!section) return location.replace(href("overview"));
  for (const [index, link] of links.entries()) link.ariaCurrent = SECTIONS[index] === section ? "page" : null;

  const main = byId("view");
  fill(main, loading());
  try {
    const content = await section.views[view](parameters, signal);
    if (signal.aborted) return;
    fill(main, ...content);
  } catch (error) {
    if (signal.aborted) return;
    fill(main, failure(error, showView));
  }
  const heading = main.querySelector("h1");
  document.title = `${heading?.textContent ?? section.title} · Penstock`;
  heading?.focus({ preventScroll: true });
  keepScrollPosition(main, signal);
}

byId("login-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  fill(byId("login-error"));
  try {
    await logIn(token.value.trim());
    token.value = "";
    showConsole();
  } catch (error) {
    fill(byId("login-error"), richText(sentence(error)));
    token.select();
  }
});

function leave() {
  showLogin();
  logOut().catch(() =>
    fill(byId("login-error"), "This browser has logged out, but the node could not be told."),
  );
}

byId("logout").addEventListener("click", () => {
  if (unfinishedUploads() === 0) return leave();
  // The uploads are cancelled before the logout, because asking the node which of them it has stored needs
  // the session.
  const submit = () => cancelAllUploads().then(leave);
  confirmAction(
    {
      title: `Stop ${counted(unfinishedUploads(), "upload")}?`,
      action: "Stop and log out",
      danger: true,
      submit,
    },
    h("p", {}, "You can retry them after the next login, as long as this page is not reloaded."),
  );
});

session.addEventListener("end", showLogin);

// Otherwise the browser would open a file that is dropped outside a drop zone, and leave the console.
for (const type of ["dragover", "drop"]) {
  addEventListener(type, (event) => {
    if (event instanceof DragEvent && event.dataTransfer?.types.includes("Files")) event.preventDefault();
  });
}

fill(byId("sections"), ...links);
if (isLoggedIn()) showConsole();
else showLogin();
