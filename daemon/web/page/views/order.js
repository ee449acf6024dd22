// Shows the order that is picked in a plan: its promise and, in an assembly shop, its structure and critical path.

import { structureChart } from "../charts/structure.js";
import { card, h, keyedRow, mutedText, table } from "../dom.js";
import { formatChance, formatNumber } from "../format.js";
import { badge, likelyCompletion, riskLevel } from "../risk.js";

/** Of an order with more operations than this, only the critical path is shown. */
const MAX_STEPS = 300;

function operationDetails(shop, plan, { order, steps }) {
  const rows = new Map(plan.operations.filter((row) => row.order === order).map((row) => [row.operation, row]));
  const path = steps.filter((step) => step.critical);
  const listed = [...path, ...steps.filter((step) => !step.critical && steps.length <= MAX_STEPS)].slice(0, MAX_STEPS);
  const line = ({ operation, after, behind, critical }) => {
    const row = rows.get(operation);
    return keyedRow(operation, [
      h(critical ? "b" : "span", { class: "name" }, operation),
      critical && h("span", { class: "whole" }, "● critical"),
      row && (row.machine ? h("a", { href: shop.link("dispatch", {}, row.machine) }, row.machine) : "outside"),
      row?.state ?? "done",
      row && shop.clock.between(row.start, row.end),
      after.slice(0, 8).join(", ") + (after.length > 8 ? ", …" : ""),
      behind && [`${behind.operation} of `, h("a", { href: shop.link("plan", { order: behind.order }) }, behind.order)],
      row?.state === "planned" &&
        h("a", { href: shop.link("pin", { order, operation }), "aria-label": `Pin ${operation}` }, "Pin"),
    ]);
  };
  return [
    steps.length <= MAX_STEPS
      ? structureChart(steps, rows)
      : mutedText(`It has ${formatNumber(steps.length)} operations. This is its critical path.`),
    table(["Operation", "Path", "Machine", "State", "Planned", "After", "Queues behind", ""], listed.map(line)),
    mutedText("The critical path runs back from the last operation, each time through the input that ends last."),
  ];
}

/** Returns an order's `structure` while the plan has its operations, or its last promise once it is `closed`. */
export async function fetchOrderDetails(shop, plan, order) {
  const isIts = (own) => own.order === order;
  if (plan.operations?.some(isIts)) {
    const unlessGone = (error) => (error.code === "order_unknown" ? null : Promise.reject(error));
    return { structure: await shop.get("structure", { order }).catch(unlessGone) };
  }
  if (plan.promises.some(isIts)) return {};
  return { closed: (await shop.get("promises")).find((own) => isIts(own) && own.status !== "open") };
}

function withoutPromise(closed, structure, clock) {
  if (closed) return `It was ${closed.status} on ${clock.at(closed.closed_at)}.`;
  return structure ? "It has no promise yet." : "It has no promise: it is closed, not known, or not planned yet.";
}

/** Returns the card about one order, given what `fetchOrderDetails` has returned for it. */
export function orderCard(shop, plan, order, { structure, closed }) {
  const { clock } = shop;
  const promise = plan.promises.find((own) => own.order === order);
  const fact = (term, value) => h("div", {}, h("dt", {}, term), h("dd", {}, value));
  const facts = promise && [
    fact("Risk", badge(riskLevel(promise, shop))),
    fact("Due", clock.deadline(promise.due)),
    fact("Promised", clock.deadline(promise.promised)),
    promise.can_improve && fact("Could now be complete by", clock.deadline(promise.achievable)),
    fact("Likely complete", likelyCompletion(promise, clock)),
    fact("Chance", formatChance(promise.promise_probability)),
  ];
  return card(
    [`Order ${order} `, h("a", { class: "aside", href: shop.link("plan") }, "Show all orders")],
    promise ? h("dl", {}, facts) : mutedText(withoutPromise(closed, structure, clock)),
    promise?.reason && h("p", {}, `Why: ${promise.reason}`),
    structure && operationDetails(shop, plan, structure),
  );
}
