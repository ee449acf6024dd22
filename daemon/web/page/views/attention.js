// What a planner must look at first: promises by risk, machines that are down, and the record.

import { range } from "../charts/range.js";
import { button, card, fill, h, meter, quiet, table } from "../dom.js";
import { chance, count, ms, number, percent, span } from "../format.js";
import { badge, byRisk, dayAndTime, LEVELS, likely } from "../risk.js";

const [PAGE, MOST_CLOSED] = [50, 6];

export const noOrders = (shop) =>
  quiet(
    "There are no open orders. Send one with ",
    h("code", {}, "replan send"),
    " or over MQTT, and it appears here. Or ",
    h("a", { href: shop.link("quote") }, "ask for a quote"),
    ".",
  );

export const outageKey = ({ machine, from }) => `${machine}\n${from}`;

export function outageText(outage, shop) {
  const { clock } = shop;
  const which = shop.kind === "flow" ? `${count(outage.count, "machine")} ` : "";
  const end = outage.assumed
    ? `; no end is known, so ${clock.at(outage.until)} is assumed`
    : ` until ${clock.at(outage.until)}`;
  return `${which}${ms(outage.from) > shop.now ? "will be down from" : "down since"} ${clock.at(outage.from)}${end}`;
}

function promiseRows({ promise, level }, shop) {
  const { clock } = shop;
  const late = promise.due && promise.promised ? ms(promise.promised) - ms(promise.due) : 0;
  const first =
    promise.first_promised !== promise.promised && `First promised for ${clock.deadline(promise.first_promised)}. `;
  const sooner = promise.can_improve && `It could now be complete by ${clock.deadline(promise.achievable)}. `;
  const cells = [
    h("td", {}, badge(LEVELS[level])),
    h("th", { scope: "row" }, h("a", { href: shop.link("plan", { order: promise.order }) }, promise.order)),
    h("td", {}, dayAndTime(clock.deadline(promise.due))),
    h("td", {}, dayAndTime(clock.deadline(promise.promised)), late > 0 && h("small", {}, `${span(late)} after due`)),
    h("td", {}, likely(promise, clock)),
    h("td", { class: "wide-only" }, range(promise, shop.now)),
    h("td", { class: "number" }, chance(promise.promise_probability)),
  ];
  const why =
    (first || sooner || promise.reason) &&
    h(
      "tr",
      { class: "reason", "data-key": `${promise.order}\nwhy` },
      h("td"),
      h("td", { colspan: 6 }, first, sooner, promise.reason && `Why: ${promise.reason}`),
    );
  return [h("tr", { class: why ? "has-reason" : null, "data-key": promise.order }, cells), why].filter(Boolean);
}

function outages(plan, shop) {
  const line = (outage) =>
    h(
      "li",
      { "data-key": outageKey(outage) },
      ms(outage.from) <= shop.now && h("span", { class: "error" }, "✕ "),
      h("a", { href: shop.link("dispatch", {}, outage.machine) }, outage.machine),
      ": ",
      outageText(outage, shop),
    );
  const sorted = [...(plan?.outages ?? [])].sort((a, b) => ms(a.from) - ms(b.from));
  return card(
    "Machines down",
    sorted.length ? h("ul", {}, sorted.map(line)) : quiet("None."),
    h("a", { href: shop.link("breakdown") }, "Report a breakdown or repair"),
  );
}

function track(record, promises, shop) {
  const made = record?.promises;
  const closed = promises.filter(({ status, promised }) => status === "delivered" && promised).slice(0, MOST_CLOSED);
  const verdict = ({ order, closed_at: at, promised }) =>
    h(
      "li",
      {},
      ms(at) <= ms(promised)
        ? `✓ ${order}, as promised`
        : h("span", { class: "error" }, `✕ ${order}, ${span(ms(at) - ms(promised))} late`),
    );
  const score = made?.orders && [
    h(
      "p",
      {},
      h("b", { class: "figure" }, percent(made.share_kept)),
      ` ${number(made.kept)} of ${count(made.orders, "first promise")}`,
    ),
    meter(made.share_kept, made.level),
  ];
  return card(
    "Promises kept",
    score || quiet("No promise has fallen due yet."),
    quiet(`They are made to hold ${percent(shop.promise_level)} of the time.`),
    closed.length > 0 && [h("h3", {}, "Delivered lately"), h("ul", {}, closed.map(verdict))],
  );
}

export function attention(shop) {
  const node = h("div", { class: "with-side" });
  let listed = PAGE;

  function showMore() {
    listed *= 4;
    refresh();
  }

  async function refresh() {
    const optional = (route) => shop.get(route).catch((error) => (error.status === 404 ? null : Promise.reject(error)));
    const [plan, promises, record] = await Promise.all([
      shop.plan(true),
      shop.get("promises"),
      shop.version && optional("record"),
    ]);
    const ranked = byRisk(plan?.promises ?? [], shop);
    const tally = LEVELS.map((level, n) => [level, ranked.filter((entry) => entry.level === n).length]).filter(
      ([, n]) => n,
    );
    const headings = ["Risk", "Order", "Due", "Promised", "Likely complete", "", "#Chance"];
    const key = [
      "Likely complete runs from even odds to nine in ten. The chance is that of keeping the promise. ",
      h("span", { class: "wide-only" }, "The bar shows that range beside the promise (|) and the due date (◆)."),
    ];
    const list = [
      h(
        "p",
        { class: "tally" },
        tally.map(([level, n]) => badge({ ...level, word: `${number(n)} ${level.word.toLowerCase()}` })),
      ),
      table(
        headings,
        ranked.slice(0, listed).flatMap((entry) => promiseRows(entry, shop)),
        { class: "promises" },
      ),
      ranked.length > listed && button(`Show more of the ${number(ranked.length)}`, showMore),
      quiet(key),
    ];
    const unplanned =
      plan?.unplanned.length > 0 &&
      h("p", { class: "error" }, `✕ There will never be enough material or capacity for ${plan.unplanned.join(", ")}.`);
    fill(
      node,
      card("Promises, by risk", unplanned, ranked.length ? list : !unplanned && noOrders(shop)),
      h("div", { class: "side" }, outages(plan, shop), track(record, promises, shop)),
    );
  }

  return { node, refresh };
}
