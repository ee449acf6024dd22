// Shows the plan in force as a chart, with its orders beside it.

import { planChart } from "../charts/index.js";
import { colourOf } from "../charts/painter.js";
import { card, fill, h, mutedText } from "../dom.js";
import { formatChance, formatCount, formatNumber, toMillis } from "../format.js";
import { sortByRisk } from "../risk.js";
import { noOrdersNotice } from "./attention.js";
import { fetchOrderDetails, orderCard } from "./order.js";

const MAX_LISTED = 1000;
/** The address follows a zoom or pan after this many milliseconds, as browsers limit how often it may change. */
const ADDRESS_DELAY = 250;

function headlineText(plan, { clock }) {
  const state = plan.stage === "repair" ? "a quick repair, being improved" : "settled";
  return [
    `Plan ${plan.version} of ${clock.at(plan.as_of)} (${state})`,
    formatCount(plan.promises.length, "promise"),
    `expected cost ${formatNumber(plan.cost.expected)}`,
  ].join(" · ");
}

function spanIn(query) {
  const from = toMillis(query.get("from"));
  const to = toMillis(query.get("to"));
  return from && to > from ? [from, to] : null;
}

/** Returns the view of the plan in force. The address holds the picked `order`, and the span `from` and `to`. */
export function planView(shop) {
  const chart = planChart(shop, "gantt");
  const headline = h("p", { class: "quiet" });
  const list = h("ul");
  const detail = h("div");
  list.addEventListener("keydown", ({ key }) => key === "Escape" && pick(null));
  const search = h("input", {
    type: "search",
    placeholder: "Find an order",
    "aria-label": "Find an order",
    oninput: () => listOrders(),
  });
  const side = h(
    "section",
    { class: "card orders", "aria-label": "Orders" },
    h("div", {}, h("h2", {}, "Orders"), search, list),
  );
  const body = h("section", { class: "card" }, headline, chart.node);
  let current = null;
  let picked = null;
  let hash = null;
  let timer = null;

  if (chart.timeline) {
    chart.timeline.onpick = pick;
    chart.timeline.onview = (span) => {
      clearTimeout(timer);
      const remember = () => {
        hash = shop.link("plan", { order: picked, ...(span && dates(span)) });
        history.replaceState(null, "", hash);
      };
      timer = setTimeout(() => location.hash === hash && remember(), ADDRESS_DELAY);
    };
  }

  /** Picks an order, or none. The chart stays where it is, unless it was following the order that is let go. */
  function pick(order) {
    const span = order ? chart.timeline.span : chart.timeline?.chosen;
    if (order !== picked) location.hash = shop.link("plan", { order, ...(span && dates(span)) });
  }

  function dates(span) {
    const [from, to] = span.map((instant) => `${new Date(instant).toISOString().slice(0, 16)}Z`);
    return { from, to };
  }

  function listOrders() {
    const promised = new Set(current?.promises.map(({ order }) => order));
    const others = new Set([
      ...(current?.unplanned ?? []),
      ...(current?.operations ?? current?.deliveries ?? []).map(({ order }) => order),
    ]);
    const entry = (order, level, note) => {
      const swatch = shop.kind === "assembly" && h("i", { class: "swatch", style: `background: ${colourOf(order)}` });
      const link = {
        href: shop.link("plan", order === picked ? {} : { order }),
        "aria-current": order === picked && "true",
      };
      const sign =
        level &&
        h(
          "span",
          { class: `sign ${level.name}`, title: level.word, role: "img", "aria-label": level.word },
          level.sign,
        );
      return h("li", { "data-key": order }, h("a", link, swatch, h("b", {}, order), sign, h("small", {}, note)));
    };
    const entries = [
      ...[...others].filter((order) => !promised.has(order)).map((order) => [order, null, "no promise yet"]),
      ...sortByRisk(current?.promises ?? [], shop).map(({ promise, level }) => [
        promise.order,
        level,
        `${shop.clock.deadline(promise.promised)} · ${formatChance(promise.promise_probability)}`,
      ]),
    ].filter(([order]) => order.toLowerCase().includes(search.value.trim().toLowerCase()));
    const rest =
      entries.length > MAX_LISTED ? `and ${formatNumber(entries.length - MAX_LISTED)} more` : !entries.length && "None";
    fill(
      list,
      entries.slice(0, MAX_LISTED).map((own) => entry(...own)),
      rest && h("li", { class: "quiet" }, rest),
    );
  }

  /** Returns what stands below the chart: the picked order, or else a hint. */
  function detailContent(about) {
    if (current && picked) return orderCard(shop, current, picked, about);
    const isEmpty = !current?.promises.length && !current?.operations?.length;
    if (isEmpty) return card(null, noOrdersNotice(shop));
    const hint =
      "Pick an order to see its structure and critical path. " +
      "Drag to pan; Ctrl and the wheel, or two fingers, zoom.";
    return shop.kind === "assembly" && mutedText(hint);
  }

  async function refresh({ query }) {
    const order = query.get("order");
    // Before anything is awaited, since the user may go on zooming meanwhile.
    if (location.hash !== hash) chart.timeline?.setSpan(spanIn(query));
    hash = location.hash;
    picked = order;
    const isAssembly = shop.kind === "assembly" && shop.version != null;
    const [found, moved] = await Promise.all([shop.plan(), isAssembly && shop.get("moves")]);
    const about = found && order ? await fetchOrderDetails(shop, found, order) : {};
    current = found;
    chart.node.hidden = !current;
    if (current) {
      const news = moved?.version && `The replan of ${shop.clock.at(moved.as_of)}`;
      await chart.show(current, { picked, structure: about.structure, moves: moved?.moves, news });
    }
    fill(headline, current && headlineText(current, shop));
    fill(detail, detailContent(about));
    listOrders();
  }

  return {
    node: h("div", {}, h("div", { class: "plan" }, body, side), detail),
    refresh,
    tick: () => chart.timeline?.draw(),
  };
}
