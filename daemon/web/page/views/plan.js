// The plan in force as a chart, with its orders beside it.

import { planChart } from "../charts/index.js";
import { colourOf } from "../charts/painter.js";
import { card, fill, h, quiet } from "../dom.js";
import { chance, count, ms, number } from "../format.js";
import { byRisk, LEVELS } from "../risk.js";
import { noOrders } from "./attention.js";
import { aboutOrder, orderCard } from "./order.js";

const MOST_LISTED = 1000;
/** Browsers limit how often the address may be rewritten. */
const SETTLE = 250;

function spanIn(query) {
  const [from, to] = [ms(query.get("from")), ms(query.get("to"))];
  return from && to > from ? [from, to] : null;
}

export function plan(shop) {
  const chart = planChart(shop, "gantt");
  const [headline, list, detail] = [h("p", { class: "quiet" }), h("ul"), h("div")];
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
  let [current, picked, hash, timer] = [null, null, null, null];

  if (chart.timeline) {
    chart.timeline.onpick = pick;
    chart.timeline.onview = (span) => {
      clearTimeout(timer);
      const remember = () => {
        hash = shop.link("plan", { order: picked, ...(span && dates(span)) });
        history.replaceState(null, "", hash);
      };
      timer = setTimeout(() => location.hash === hash && remember(), SETTLE);
    };
  }

  /** The chart stays where it is, unless it was following the order that is let go. */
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
      ...byRisk(current?.promises ?? [], shop).map(({ promise, level }) => [
        promise.order,
        LEVELS[level],
        `${shop.clock.deadline(promise.promised)} · ${chance(promise.promise_probability)}`,
      ]),
    ].filter(([order]) => order.toLowerCase().includes(search.value.trim().toLowerCase()));
    const rest =
      entries.length > MOST_LISTED ? `and ${number(entries.length - MOST_LISTED)} more` : !entries.length && "None";
    fill(
      list,
      entries.slice(0, MOST_LISTED).map((own) => entry(...own)),
      rest && h("li", { class: "quiet" }, rest),
    );
  }

  async function refresh({ query }) {
    const order = query.get("order");
    // Before anything is awaited, since the user may go on zooming meanwhile.
    if (location.hash !== hash) chart.timeline?.look(spanIn(query));
    [hash, picked] = [location.hash, order];
    const isAssembly = shop.kind === "assembly" && shop.version != null;
    const [found, moved] = await Promise.all([shop.plan(), isAssembly && shop.get("moves")]);
    const about = found && order ? await aboutOrder(shop, found, order) : {};
    current = found;
    chart.node.hidden = !current;
    if (current) {
      const news = moved?.version && `The replan of ${shop.clock.at(moved.as_of)}`;
      await chart.show(current, { picked, structure: about.structure, moves: moved?.moves, news });
    }
    const state = current?.stage === "repair" ? "a quick repair, being improved" : "settled";
    fill(
      headline,
      current &&
        `Plan ${current.version} of ${shop.clock.at(current.as_of)} (${state}) · ${count(current.promises.length, "promise")} · expected cost ${number(current.cost.expected)}`,
    );
    const isEmpty = !current?.promises.length && !current?.operations?.length;
    fill(
      detail,
      current && picked
        ? orderCard(shop, current, picked, about)
        : isEmpty
          ? card(null, noOrders(shop))
          : shop.kind === "assembly" &&
            quiet(
              "Pick an order to see its structure and critical path. Drag to pan; Ctrl and the wheel, or two fingers, zoom.",
            ),
    );
    listOrders();
  }

  return {
    node: h("div", {}, h("div", { class: "plan" }, body, side), detail),
    refresh,
    tick: () => chart.timeline?.draw(),
  };
}
