// Tries changes on a copy of the shop, and shows the outcome beside the plan in force.

import { operationKey } from "../charts/gantt.js";
import { planChart } from "../charts/index.js";
import { button, card, fill, h, mutedText, table } from "../dom.js";
import { formatChance, formatCount, formatDuration, formatNumber, toMillis } from "../format.js";
import { form, sendEvents, warningList } from "../forms/form.js";
import {
  choiceOfParts,
  newOrderFields,
  orderChangeFields,
  outageFields,
  pinFields,
  rawEventField,
  repeatablePart,
} from "../forms/parts.js";

const MAX_ROWS = 30;

function movesBetween(before, after, shop) {
  const now = new Map(after.operations?.map((row) => [operationKey(row), row]));
  const differs = (was, row) =>
    row?.state === "planned" &&
    (row.machine !== was.machine || Math.abs(toMillis(row.start) - toMillis(was.start)) > shop.moveThreshold);
  return before?.operations?.filter((was) => differs(was, now.get(operationKey(was)))) ?? [];
}

/** Returns the milliseconds by which a promise would move later. It is infinite if only one side has a forecast. */
function promiseShift(was, is) {
  if (was?.p50 && is?.p50) return toMillis(is.promised) - toMillis(was.promised);
  return was?.p50 === is?.p50 ? 0 : Infinity;
}

function comparison(before, answer, shop) {
  const { clock } = shop;
  const [old, fresh] = [before?.promises ?? [], answer.promises].map(
    (list) => new Map(list.map((own) => [own.order, own])),
  );
  const delays = new Map(answer.delays.map(({ order, by }) => [order, shop.millisIn(by)]));
  const rows = [...new Set([...fresh.keys(), ...old.keys()])].map((order) => {
    const was = old.get(order);
    const is = fresh.get(order);
    const shift = promiseShift(was, is);
    return { order, was, is, shift, loss: was && is ? was.promise_probability - is.promise_probability : 0 };
  });
  const touched = rows.filter(({ order, shift, loss }) => shift || delays.has(order) || Math.abs(loss) >= 0.05);
  touched.sort((a, b) => Math.abs(b.shift) - Math.abs(a.shift) || b.loss - a.loss);
  const verdict = ({ order, was, is, shift }) => {
    if (!was) return "new";
    if (!is) return answer.unplanned.includes(order) ? "✕ cannot be made" : "closed";
    if (!is.p50) return is.held ? "on hold" : "✕ nothing to deliver";
    if (!was.p50) return "planned again";
    if (shift)
      return h(
        "b",
        { class: shift > 0 ? "error" : null },
        `${shift > 0 ? "▲" : "▼"} promise ${formatDuration(Math.abs(shift))} ${shift > 0 ? "later" : "earlier"}`,
      );
    return delays.has(order) ? `holds, but done ${formatDuration(delays.get(order))} later` : "holds";
  };
  const told = (promise) =>
    promise ? `${clock.deadline(promise.promised)} (${formatChance(promise.promise_probability)})` : "–";
  const later = rows.filter(({ shift }) => shift > 0 && shift < Infinity).length;
  const cost = answer.extra_cost;
  const effect =
    Math.abs(cost) < 0.005 ? "stay the same" : `${cost < 0 ? "fall" : "rise"} by ${formatNumber(Math.abs(cost), 2)}`;
  return [
    h(
      "p",
      {},
      h("b", {}, later ? `${formatCount(later, "promise")} would move later.` : "No promise would move later."),
      ` The expected cost would ${effect}.`,
    ),
    touched.length > 0 &&
      table(
        ["Order", "In force", "What if", "Change"],
        touched.slice(0, MAX_ROWS).map((row) => [row.order, told(row.was), told(row.is), verdict(row)]),
      ),
    touched.length > MAX_ROWS && mutedText(`And ${formatCount(touched.length - MAX_ROWS, "more order")}.`),
    answer.unplanned.length > 0 &&
      h("p", { class: "error" }, `✕ Could never be made, and not in the cost: ${answer.unplanned.join(", ")}`),
    warningList(answer.warnings),
  ];
}

/** Returns the view that tries changes, compares the outcome with the plan in force, and can make them for real. */
export function whatIfView(shop) {
  const kinds = {
    [`A ${shop.kind === "lines" ? "line" : "machine"} goes down`]: () => outageFields(shop),
    "A new order comes": () => newOrderFields(shop),
    "A due date changes": () => orderChangeFields(shop, "order.changed"),
    "An order is cancelled": () => orderChangeFields(shop, "order.cancelled"),
    ...(shop.takes("operation.pinned") && { "An operation is pinned": () => pinFields(shop) }),
    "Any other event": rawEventField,
  };
  const changes = repeatablePart("a change", () => choiceOfParts("Suppose that", kinds));
  const summary = h("div", { "aria-live": "polite" });
  const charts = h("div", { class: "pair" });
  const outdated = h("p", { class: "warning" }, "The plan in force has changed since this was tried.");
  let tried = null;
  const clear = () => {
    fill(summary);
    fill(charts);
  };

  async function draw(before, after) {
    const left = planChart(shop, "in-force");
    const right = planChart(shop, "what-if");
    charts.replaceChildren(
      ...(before ? [card(`In force: plan ${before.version}`, left.node)] : []),
      card("What if", right.node),
    );
    await Promise.all([
      before && left.show(before),
      right.show(after, { moves: movesBetween(before, after, shop), news: "The what-if" }),
    ]);
    if (!before || !left.timeline) return;
    const both = (chosen) => {
      for (const { timeline } of [left, right]) timeline.setSpan(chosen ?? right.timeline.model.usual);
    };
    left.timeline.onview = right.timeline.onview = both;
    both(null);
  }

  const asking = form("Try it", changes.node, async () => {
    const events = changes.value();
    clear();
    const [before, answer] = await Promise.all([
      shop.plan(),
      shop.ask({ type: "what_if", events, include_plan: true }),
    ]);
    async function commit() {
      if (JSON.stringify(changes.value()) !== JSON.stringify(events)) {
        return h("p", { class: "error" }, "✕ The form has changed since this was tried. Try it again first.");
      }
      const told = await sendEvents(shop, events, "The change is made.");
      clear();
      return told;
    }

    const make = button("Make this change for real", () => asking.run(commit));
    summary.replaceChildren(card("Outcome", outdated, comparison(before, answer, shop), make));
    tried = before?.version ?? null;
    outdated.hidden = shop.version === tried;
    await draw(before, answer.plan);
  });
  const question = card("What if", mutedText("Trying changes nothing."), asking.node);
  return {
    node: h("div", {}, h("div", { class: "pair" }, question, summary), charts),
    refresh() {
      outdated.hidden = shop.version === tried;
      return changes.refresh();
    },
    tick: asking.tick,
  };
}
