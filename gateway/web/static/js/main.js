// Signing in, the frame around every page, and the routes.

import { get, post, remove, session } from "./api.js";
import { fill, h, patch } from "./dom.js";
import { live } from "./live.js";
import { accessPage } from "./manage/access.js";
import { auditPage } from "./manage/audit.js";
import { forcesPage } from "./manage/forces.js";
import { gatewayPage } from "./manage/gateway.js";
import { profilesPage } from "./manage/profiles.js";
import { tagsPage } from "./manage/tags.js";
import { schedulesPage, windowsPage } from "./manage/timing.js";
import { announce } from "./outcomes.js";
import { alarmsPage, countAlarms } from "./pages/alarms.js";
import { approvalPage, approvalsPage, countApprovals } from "./pages/approvals.js";
import { calendarPage } from "./pages/calendar.js";
import { diffPage } from "./pages/diff.js";
import { draftsPage, editorPage } from "./pages/drafts.js";
import { eventsPage } from "./pages/events.js";
import { fleetPage } from "./pages/fleet.js";
import { programPage } from "./pages/program.js";
import { projectPage, projectsPage } from "./pages/projects.js";
import { reportsPage } from "./pages/reports.js";
import { rolloutPage } from "./pages/rollout.js";
import { rolloutFormPage } from "./pages/rollout_form.js";
import { rolloutsPage } from "./pages/rollouts.js";
import { signInPage } from "./pages/sign_in.js";
import { silencesPage } from "./pages/silences.js";
import { unitPage } from "./pages/unit.js";
import { parametersPage } from "./parameters/grid.js";
import { LOGIN, comeBack, loggedInPage, loginPage, otherGrants } from "./provider.js";
import { badge, icon } from "./states.js";
import { themeButton } from "./theme.js";
import { addUnitsPage } from "./units/first_run.js";
import { View } from "./view.js";
import { button, confirm, empty, failure, heading, link } from "./widgets.js";
import { sentence, timeText } from "./words.js";

const SECTIONS = {
  Fleet: "/",
  Projects: "/projects",
  Parameters: "/parameters",
  Rollouts: "/rollouts",
  Alarms: "/alarms",
  Events: "/events",
  Manage: "/forces",
};
const ROUTES = [
  ["/", "Fleet", fleetPage],
  ["/add", "Fleet", addUnitsPage],
  ["/units/*", "Fleet", unitPage],
  ["/projects", "Projects", projectsPage],
  ["/projects/*", "Projects", projectPage],
  ["/projects/*/diff", "Projects", diffPage],
  ["/projects/*/*/program", "Projects", programPage],
  ["/drafts", "Projects", draftsPage],
  ["/drafts/*", "Projects", editorPage],
  ["/rollouts", "Rollouts", rolloutsPage],
  ["/rollouts/new", "Rollouts", rolloutFormPage],
  ["/rollouts/calendar", "Rollouts", calendarPage],
  ["/rollouts/windows", "Rollouts", windowsPage],
  ["/rollouts/schedules", "Rollouts", schedulesPage],
  ["/rollouts/*", "Rollouts", rolloutPage],
  ["/approvals", "Rollouts", approvalsPage],
  ["/approvals/*", "Rollouts", approvalPage],
  ["/alarms", "Alarms", alarmsPage],
  ["/silences", "Alarms", silencesPage],
  ["/events", "Events", eventsPage],
  ["/parameters", "Parameters", parametersPage],
  ["/reports", "Manage", reportsPage],
  ["/forces", "Manage", forcesPage],
  ["/tags", "Manage", tagsPage],
  ["/profiles", "Manage", profilesPage],
  ["/access", "Manage", accessPage],
  ["/audit", "Manage", auditPage],
  ["/gateway", "Manage", gatewayPage],
].map(([route, section, page]) => ({
  pattern: new RegExp(`^${route.replaceAll("*", "([^/]+)")}$`),
  section,
  page,
}));
const LINK = /^#\/sign-in\/(.+)/;

const main = h("main", { tabindex: -1 });
const navigation = h("nav.sections", { "aria-label": "Sections" });
const connection = h("span.connection");
const banner = h(".banner", { role: "alert" });
const failures = new Map();
let [view, frame, section, alarms, approvals] = [null, null, "", [], 0];

function showNavigation() {
  const worst = alarms.some((alarm) => alarm.severity === "fault") ? "fault" : "warning";
  const count = alarms.length > 0 && badge(worst, `${alarms.length}${alarms.more ? "+" : ""}`);
  const entry = ([name, route]) =>
    h(
      "a",
      {
        href: name === "Rollouts" && approvals ? "#/approvals" : `#${route}`,
        "aria-current": name === section && "page",
      },
      name,
      name === "Alarms" && count,
      name === "Rollouts" && approvals > 0 && badge("awaiting_approval", `${approvals} to approve`),
    );
  patch(navigation, Object.entries(SECTIONS).map(entry));
}

function showConnection() {
  const [failed] = failures.values();
  const lost = live.state === "lost";
  document.body.dataset.connection = live.state;
  patch(
    connection,
    lost ? badge("offline", "Not live") : live.state === "live" ? badge("ok", "Live") : "Connecting…",
  );
  const age = live.heardAt
    ? `What you see is from ${timeText(live.heardAt)}, and may no longer be true.`
    : "";
  if (lost)
    patch(banner, icon("offline"), h("strong", "No connection to the gateway."), `${age} Trying again…`);
  else if (!failed) patch(banner);
  else
    patch(
      banner,
      icon("warning"),
      h("strong", "Part of this page is out of date."),
      sentence(failed.message),
    );
}

function report(source, error) {
  if (error) failures.set(source, error);
  else failures.delete(source);
  if (error && error.status === undefined) reportError(error);
  showConnection();
}

function leavePage() {
  view?.leave();
  failures.clear();
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}

async function showPage() {
  leavePage();
  showConnection();
  const visit = (view = new View(location.hash, report));
  const route = ROUTES.find(({ pattern }) => pattern.test(visit.route));
  section = route?.section;
  showNavigation();
  fill(main, h("p.loading", "Loading…"));
  let content;
  try {
    await live.ready;
    content = route
      ? await route.page(visit, ...visit.route.match(route.pattern).slice(1).map(decodeURIComponent))
      : [heading("Not found"), empty("The console has no such page.", link("/", "Go to the fleet"))];
  } catch (error) {
    if (visit.signal.aborted) return;
    if (error.status === undefined) reportError(error);
    content = [
      heading("This page cannot be shown", { actions: button("Try again", showPage) }),
      failure(error),
    ];
    live.addEventListener("synced", showPage, { signal: visit.signal });
  }
  if (visit.signal.aborted) return;
  fill(main, content);
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
}

async function signOut() {
  try {
    await remove("/session");
    showSignIn();
  } catch (error) {
    confirm({ title: "You are still signed in", content: failure(error) });
  }
}

function showConsole(user) {
  session.user = user;
  const limit = user.selector ? `, limited to ${user.selector}` : "";
  fill(
    document.body,
    button("Skip to the content", () => main.focus(), { class: "skip" }),
    h(
      "header.top",
      h(
        "a.brand",
        { href: "#/", "aria-label": "xm-gateway" },
        h("img", { src: "static/icon.svg", alt: "" }),
        h("span", "xm-gateway"),
      ),
      navigation,
      connection,
      h(
        "span.who",
        { title: `${user.roles.join(", ")}${limit}` },
        user.name,
        user.name !== user.role && ` (${user.roles.join(", ")})`,
      ),
      themeButton(),
      button("Sign out", signOut, { class: "plain" }),
    ),
    banner,
    main,
    h(
      "footer.bottom",
      `xm-gateway ${user.version} · site ${user.site} · signed in as ${user.name}${limit} · `,
      h("a", { href: "docs" }, "REST API"),
      otherGrants(user),
    ),
  );
  live.start();
  frame?.leave();
  frame = new View("", () => {});
  approvals = 0;
  countApprovals(frame, (found) => {
    approvals = found;
    showNavigation();
  });
  countAlarms(frame, (found) => {
    alarms = found;
    showNavigation();
  });
  showPage();
}

function showSignIn(error) {
  session.user = null;
  alarms = [];
  leavePage();
  frame?.leave();
  live.stop();
  fill(document.body, signInPage(showConsole, error));
  document.querySelector("input").focus();
}

async function enter() {
  const code = location.hash.match(LINK)?.[1];
  if (code) history.replaceState(null, "", "#/");
  let error;
  const keep = (raised) => void (error ??= raised);
  const login = LOGIN.test(location.hash) && (await loginPage().catch(keep));
  if (login) return fill(document.body, login);
  const arrived = await (code ? post("/session", { link: code }) : comeBack()).catch(keep);
  if (arrived && !arrived.csrf) return fill(document.body, loggedInPage(arrived));
  const user = arrived || (await get("/session").catch(keep));
  if (!user) return showSignIn(error);
  showConsole(user);
  if (error)
    announce(
      "warning",
      h("strong", `${code ? "The link" : "The provider"} did not sign you in. You are still ${user.name}. `),
      sentence(error.message),
    );
}

session.onEnd = () => showSignIn(new Error("your session has ended. Sign in again"));
live.addEventListener("state", showConnection);
addEventListener("hashchange", () => {
  if (LINK.test(location.hash) || LOGIN.test(location.hash)) location.reload();
  else if (session.user) showPage();
});
enter();
