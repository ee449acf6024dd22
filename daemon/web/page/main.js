// Follows the address and the daemon, and keeps the view that they call for on the page.

import { ApiError, ConnectionError, callApi, token } from "./api.js";
import { button, card, fill, h, mutedText } from "./dom.js";
import { capitalise, MINUTE } from "./format.js";
import { daemonState } from "./forms/form.js";
import { Shop } from "./shop.js";
import { attentionView } from "./views/attention.js";
import { breakdownView } from "./views/breakdown.js";
import { capacityView } from "./views/capacity.js";
import { dispatchView } from "./views/dispatch.js";
import { eventsView } from "./views/events.js";
import { pinView } from "./views/pin.js";
import { planView } from "./views/plan.js";
import { quoteView } from "./views/quote.js";
import { signInView } from "./views/sign-in.js";
import { whatIfView } from "./views/what-if.js";

const POLL_INTERVAL = 1000;

// A view is made from its shop and the address, and gives `node`, `refresh(address)` and perhaps `tick()`.
// One that is `prefilled` reads the address only as it is made, so another address makes it anew.
// One that `sends` a type of event is offered only for the shops that take it.
const VIEWS = new Map([
  ["", { title: "Attention", make: attentionView }],
  ["plan", { title: "Plan", make: planView }],
  ["dispatch", { title: "Dispatch", make: dispatchView }],
  ["events", { title: "Events", make: eventsView }],
  ["capacity", { title: "Capacity", make: capacityView }],
  ["quote", { title: "Quote", make: quoteView }],
  ["what-if", { title: "What if", make: whatIfView }],
  ["breakdown", { title: "Breakdown", make: breakdownView, prefilled: true }],
  ["pin", { title: "Pin", make: pinView, prefilled: true, sends: "operation.pinned" }],
]);

const [main, trouble] = ["main", "#trouble"].map((selector) => document.querySelector(selector));
let status = null;
let shop = null;
let shown = { key: null };
let lastContact = null;
let isDaemonLost = false;

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function address() {
  const [path, search] = location.hash.slice(1).split(/\?(.*)/s);
  const [name, view = "", key] = path.split("/").slice(2).map(decoded);
  const query = new URLSearchParams(search);
  if (query.has("token")) {
    token.set(query.get("token"));
    query.delete("token");
    history.replaceState(null, "", `#${path}${String(query) && `?${query}`}`);
  }
  return { name, view, key, query };
}

function mount(key, title, make) {
  if (shown.key === key) return;
  shown = { key, ...make() };
  document.title = `${title} · replan`;
  main.replaceChildren(shown.node);
}

const notice = (title, ...text) => mount(`${title} ${text}`, title, () => ({ node: card(title, mutedText(text)) }));

function show() {
  const place = address();
  if (!status) return;
  const summary = place.name ? status.shops.find(({ name }) => name === place.name) : status.shops[0];
  const identity = (of) => of && [of.name, of.kind, of.timezone, of.time_unit].join();
  if (summary && identity(summary) === identity(shop)) shop.update(summary);
  else shop = summary && new Shop(summary, status);
  const views = [...VIEWS].filter(([, { sends }]) => shop && (!sends || shop.takes(sends)));
  drawNavigation(place, views);
  const { title, make, prefilled } = new Map(views).get(place.view) ?? {};
  if (!shop) return notice("No such shop", `This daemon has no shop “${place.name}”. Choose one above.`);
  if (!make) return notice("No such view", "Choose one above.");
  if (status.obstacles.starting) return shown.refresh || notice("Starting", "The first start takes about a minute.");
  const key = `${identity(shop)}/${place.view}?${prefilled ? place.query : ""}`;
  mount(key, `${title} · ${shop.name}`, () => make(shop, place));
  refresh(shown, place);
}

/** Brings a view up to date. One refresh runs at a time, so a large plan is drawn as often as the device can manage. */
async function refresh(view, place) {
  // Time alone changes a view too, as when planned maintenance begins.
  const wanted = [shop.revision, Math.floor(shop.now / MINUTE), location.hash].join();
  if (view.busy || view.has === wanted) return view.tick?.();
  view.busy = true;
  try {
    await view.refresh(place);
    Object.assign(view, { has: wanted, fault: null, busy: false });
    if (view === shown) show();
  } catch (error) {
    Object.assign(view, { fault: error.message, busy: false });
    if (!(error instanceof ApiError || error instanceof ConnectionError || isDaemonLost)) console.warn(error);
  }
  showProblems();
}

function signOut() {
  token.forget();
  location.reload();
}

function drawNavigation(place, views) {
  const tab = (href, current, ...label) => h("a", { href, "aria-current": current && "page" }, label);
  const shopTab = ({ name, promises_at_risk: n }) =>
    tab(`#/shops/${encodeURIComponent(name)}`, name === shop?.name, name, n > 0 && h("small", {}, `${n} at risk`));
  fill(document.querySelector("#shops"), status.shops.map(shopTab));
  fill(
    document.querySelector("#views"),
    views.map(([view, { title }]) => tab(shop.link(view), view === place.view, title)),
  );
  fill(
    document.querySelector("#clock"),
    shop && h("span", {}, `${shop.clock.at(shop.now)} `, h("small", {}, shop.timezone)),
    token.get() && button("Sign out", signOut, { class: "plain" }),
  );
}

/** Shows why the daemon is not ready, that it cannot be reached, or why the view is out of date. */
function showProblems() {
  const since = lastContact && (shop ? shop.clock.time(lastContact) : new Date(lastContact).toLocaleTimeString());
  const headlines = {
    starting: "The daemon is starting.",
    broker: "The daemon has lost its broker, so it hears nothing from the floor, and the plan may be out of date.",
    store: "The daemon cannot write its store, so it takes no events.",
    loop: "The daemon is stuck.",
  };
  const obstacles = Object.entries(status?.obstacles ?? {}).filter(
    ([part]) => part === "starting" || !status.obstacles.starting,
  );
  const lines = isDaemonLost
    ? [["This page has lost the daemon.", `${since ? `What you see is from ${since}. ` : ""}It keeps trying.`]]
    : obstacles.map(([part, why]) => [headlines[part] ?? "The daemon is not ready.", capitalise(why)]);
  if (shown.fault && !lines.length) lines.push(["This view could not be brought up to date.", capitalise(shown.fault)]);
  fill(
    trouble,
    lines.map(([headline, detail]) => h("p", {}, h("strong", {}, `⚠ ${headline}`), " ", detail)),
  );
  document.body.classList.toggle("stale", isDaemonLost);
}

async function poll() {
  try {
    const fresh = await callApi("status", { seconds: 5 });
    if (status && fresh.version !== status.version) return location.reload();
    if (isDaemonLost) shown.has = null; // it may have missed something that it asked for meanwhile
    status = fresh;
    lastContact = Date.now();
    isDaemonLost = false;
    daemonState.takesPosts = fresh.takes_posts;
  } catch (error) {
    isDaemonLost = error.status !== 401;
    if (!isDaemonLost) {
      status = null;
      mount(error.code, "Sign in", () => signInView(error, poll));
    }
  }
  if (!isDaemonLost) show();
  showProblems();
}

async function keepPolling() {
  try {
    await poll();
  } finally {
    setTimeout(keepPolling, document.hidden ? 10 * POLL_INTERVAL : POLL_INTERVAL);
  }
}

document.querySelector("#skip").onclick = () => main.focus();
addEventListener("hashchange", show);
document.addEventListener("visibilitychange", () => document.hidden || poll());
address();
keepPolling();
