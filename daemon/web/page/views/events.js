// Shows the events that the daemon has had lately, and what came of them.

import { card, fill, h, keyedRow, mutedText, table } from "../dom.js";
import { badge } from "../risk.js";

const STATUS_BADGES = {
  accepted: { name: "fine", sign: "✓", word: "Accepted" },
  parked: { name: "late", sign: "◆", word: "Waiting" },
  retracted: { name: "late", sign: "↩", word: "Retracted" },
  rejected: { name: "bad", sign: "✕", word: "Rejected" },
  alert: { name: "risk", sign: "▲", word: "Alert" },
};
const FILTERS = new Map([
  [null, ["All", () => true]],
  [
    "news",
    ["Without routine reports", (item) => !item.routine || item.changes.length > 1 || item.status !== "accepted"],
  ],
  ["rejected", ["Rejected", (item) => item.status === "rejected"]],
]);

function effect(item) {
  if (item.status === "rejected") return "Nothing";
  if (item.retracted) return "Nothing: it counts as never sent";
  if (item.status === "parked") return "Nothing yet: it waits for its order, operation or event";
  return item.changes.map((change, n) => h("div", { class: n === item.changes.length - 1 ? "quiet" : null }, change));
}

/** Returns the view of the shop's feed, filtered by `show` in the address. */
export function eventsView(shop) {
  const node = h("div");

  async function refresh({ query }) {
    const chosen = FILTERS.has(query.get("show")) ? query.get("show") : null;
    const items = (await shop.get("events")).filter(FILTERS.get(chosen)[1]);
    const filter = ([show, [label]]) =>
      h("a", { href: shop.link("events", { show }), "aria-current": show === chosen && "true" }, label);
    const origin = (item) => [item.source, item.id].filter(Boolean).join(" · ");
    const row = (item) =>
      keyedRow(item.seq, [
        shop.clock.at(item.at),
        badge(STATUS_BADGES[item.retracted ? "retracted" : item.status]),
        [h("div", { class: "lines" }, item.text), h("small", {}, origin(item)), item.sent && h("code", {}, item.sent)],
        effect(item),
      ]);
    const list = items.length
      ? table(["When", "Fate", "Event", "What it changed"], items.map(row), { class: "feed" })
      : mutedText("Nothing so far.");
    fill(
      node,
      card("Latest events", h("nav", { class: "filters", "aria-label": "Filter" }, [...FILTERS].map(filter)), list),
    );
  }

  return { node, refresh };
}
