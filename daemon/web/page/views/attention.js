// Shows what a planner must look at first: promises by risk, machines that are down, and the record.

import { completionRange } from "../charts/range.js";
import { button, card, fill, h, meter, mutedText, table } from "../dom.js";
import { formatChance, formatCount, formatDuration, formatNumber, formatPercent, toMillis } from "../format.js";
import { badge, dayAndTime, likelyCompletion, RISK_LEVELS, sortByRisk } from "../risk.js";

const PAGE_SIZE = 50;
const MAX_CLOSED = 6;

/** Returns the paragraph that a shop without open orders shows, which says how to send one. */
export const noOrdersNotice = (shop) =>
  mutedText(
    "There are no open orders. Send one with ",
    h("code", {}, "replan send"),
    " or over MQTT, and it appears here. Or ",
    h("a", { href: shop.link("quote") }, "ask for a quote"),
    ".",
  );

/** Returns the `data-key` that identifies an outage in a list. */
export const outageKey = ({ machine, from }) => `${machine}\n${from}`;

/** Returns when an outage begins and ends, in words that follow the machine's name. */
export function outageText(outage, shop) {
  const { clock } = shop;
  const which = shop.takes("machine.down", "count") ? `${formatCount(outage.count, "machine")} ` : "";
  const end = outage.assumed
    ? `; no end is known, so ${clock.at(outage.until)} is assumed`
    : ` until ${clock.at(outage.until)}`;
  const begins = toMillis(outage.from) > shop.now ? "will be down from" : "down since";
  return `${which}${begins} ${clock.at(outage.from)}${end}`;
}

function promiseRows({ promise, level }, shop) {
  const { clock } = shop;
  const late = promise.due && promise.promised ? toMillis(promise.promised) - toMillis(promise.due) : 0;
  const first =
    promise.first_promised !== promise.promised && `First promised for ${clock.deadline(promise.first_promised)}. `;
  const sooner = promise.can_improve && `It could now be complete by ${clock.deadline(promise.achievable)}. `;
  const cells = [
    h("td", {}, badge(level)),
    h("th", { scope: "row" }, h("a", { href: shop.link("plan", { order: promise.order }) }, promise.order)),
    h("td", {}, dayAndTime(clock.deadline(promise.due))),
    h(
      "td",
      {},
      dayAndTime(clock.deadline(promise.promised)),
      late > 0 && h("small", {}, `${formatDuration(late)} after due`),
    ),
    h("td", {}, likelyCompletion(promise, clock)),
    h("td", { class: "wide-only" }, completionRange(promise, shop.now)),
    h("td", { class: "number" }, formatChance(promise.promise_probability)),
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

function outagesCard(plan, shop) {
  const line = (outage) =>
    h(
      "li",
      { "data-key": outageKey(outage) },
      toMillis(outage.from) <= shop.now && h("span", { class: "error" }, "✕ "),
      h("a", { href: shop.link("dispatch", {}, outage.machine) }, outage.machine),
      ": ",
      outageText(outage, shop),
    );
  const sorted = [...(plan?.outages ?? [])].sort((a, b) => toMillis(a.from) - toMillis(b.from));
  return card(
    "Machines down",
    sorted.length ? h("ul", {}, sorted.map(line)) : mutedText("None."),
    h("a", { href: shop.link("breakdown") }, "Report a breakdown or repair"),
  );
}

function recordCard(record, promises, shop) {
  const made = record?.promises;
  const closed = promises.filter(({ status, promised }) => status === "delivered" && promised).slice(0, MAX_CLOSED);
  const verdict = ({ order, closed_at: at, promised }) =>
    h(
      "li",
      {},
      toMillis(at) <= toMillis(promised)
        ? `✓ ${order}, as promised`
        : h("span", { class: "error" }, `✕ ${order}, ${formatDuration(toMillis(at) - toMillis(promised))} late`),
    );
  const score = made?.orders && [
    h(
      "p",
      {},
      h("b", { class: "figure" }, formatPercent(made.share_kept)),
      ` ${formatNumber(made.kept)} of ${formatCount(made.orders, "first promise")}`,
    ),
    meter(made.share_kept, made.level),
  ];
  return card(
    "Promises kept",
    score || mutedText("No promise has fallen due yet."),
    mutedText(`They are made to hold ${formatPercent(shop.promise_level)} of the time.`),
    closed.length > 0 && [h("h3", {}, "Delivered lately"), h("ul", {}, closed.map(verdict))],
  );
}

/** Returns the view that lists the promises by risk, beside the outages and the promises that were kept. */
export function attentionView(shop) {
  const node = h("div", { class: "with-side" });
  let listed = PAGE_SIZE;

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
    const ranked = sortByRisk(plan?.promises ?? [], shop);
    const tally = RISK_LEVELS.map((level) => [level, ranked.filter((entry) => entry.level === level).length]).filter(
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
        tally.map(([level, n]) => badge({ ...level, word: `${formatNumber(n)} ${level.word.toLowerCase()}` })),
      ),
      table(
        headings,
        ranked.slice(0, listed).flatMap((entry) => promiseRows(entry, shop)),
        { class: "promises" },
      ),
      ranked.length > listed && button(`Show more of the ${formatNumber(ranked.length)}`, showMore),
      mutedText(key),
    ];
    const unplanned =
      plan?.unplanned.length > 0 &&
      h("p", { class: "error" }, `✕ There will never be enough material or capacity for ${plan.unplanned.join(", ")}.`);
    fill(
      node,
      card("Promises, by risk", unplanned, ranked.length ? list : !unplanned && noOrdersNotice(shop)),
      h("div", { class: "side" }, outagesCard(plan, shop), recordCard(record, promises, shop)),
    );
  }

  return { node, refresh };
}
