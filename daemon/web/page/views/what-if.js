// Tries changes on a copy of the shop, and shows the outcome beside the plan in force.

import { keyOf } from "../charts/gantt.js";
import { planChart } from "../charts/index.js";
import { button, card, fill, h, quiet, table } from "../dom.js";
import { chance, count, MINUTE, ms, number, span, UNITS } from "../format.js";
import { form, sendEvents, warnings } from "../forms/form.js";
import { anyEvent, either, newOrder, orderNews, outage, pinning, several } from "../forms/parts.js";

const MOST_ROWS = 30;

function movesBetween(before, after) {
  const now = new Map(after.operations?.map((row) => [keyOf(row), row]));
  const differs = (was, row) =>
    row?.state === "planned" && (row.machine !== was.machine || Math.abs(ms(row.start) - ms(was.start)) > 5 * MINUTE);
  return before?.operations?.filter((was) => differs(was, now.get(keyOf(was)))) ?? [];
}

function comparison(before, answer, { clock }) {
  const [old, fresh] = [before?.promises ?? [], answer.promises].map(
    (list) => new Map(list.map((own) => [own.order, own])),
  );
  const delays = new Map(answer.delays.map(({ order, by }) => [order, by * UNITS[answer.time_unit]]));
  const rows = [...new Set([...fresh.keys(), ...old.keys()])].map((order) => {
    const [was, is] = [old.get(order), fresh.get(order)];
    const shift = was?.p50 && is?.p50 ? ms(is.promised) - ms(was.promised) : was?.p50 === is?.p50 ? 0 : Infinity;
    return { order, was, is, shift, loss: was && is ? was.promise_probability - is.promise_probability : 0 };
  });
  const touched = rows.filter(({ order, shift, loss }) => shift || delays.has(order) || Math.abs(loss) >= 0.05);
  touched.sort((a, b) => Math.abs(b.shift) - Math.abs(a.shift) || b.loss - a.loss);
  const verdict = ({ order, was, is, shift }) => {
    if (!was || !is) return was ? (answer.unplanned.includes(order) ? "✕ cannot be made" : "closed") : "new";
    if (!is.p50) return is.held ? "on hold" : "✕ nothing to deliver";
    if (!was.p50) return "planned again";
    if (shift)
      return h(
        "b",
        { class: shift > 0 ? "error" : null },
        `${shift > 0 ? "▲" : "▼"} promise ${span(Math.abs(shift))} ${shift > 0 ? "later" : "earlier"}`,
      );
    return delays.has(order) ? `holds, but done ${span(delays.get(order))} later` : "holds";
  };
  const told = (promise) =>
    promise ? `${clock.deadline(promise.promised)} (${chance(promise.promise_probability)})` : "–";
  const later = rows.filter(({ shift }) => shift > 0 && shift < Infinity).length;
  const cost = answer.extra_cost;
  const effect =
    Math.abs(cost) < 0.005 ? "stay the same" : `${cost < 0 ? "fall" : "rise"} by ${number(Math.abs(cost), 2)}`;
  return [
    h(
      "p",
      {},
      h("b", {}, later ? `${count(later, "promise")} would move later.` : "No promise would move later."),
      ` The expected cost would ${effect}.`,
    ),
    touched.length > 0 &&
      table(
        ["Order", "In force", "What if", "Change"],
        touched.slice(0, MOST_ROWS).map((row) => [row.order, told(row.was), told(row.is), verdict(row)]),
      ),
    touched.length > MOST_ROWS && quiet(`And ${count(touched.length - MOST_ROWS, "more order")}.`),
    answer.unplanned.length > 0 &&
      h("p", { class: "error" }, `✕ Could never be made, and not in the cost: ${answer.unplanned.join(", ")}`),
    warnings(answer.warnings),
  ];
}

export function whatIf(shop) {
  const kinds = {
    [`A ${shop.kind === "lines" ? "line" : "machine"} goes down`]: () => outage(shop),
    "A new order comes": () => newOrder(shop),
    "A due date changes": () => orderNews(shop, "order.changed"),
    "An order is cancelled": () => orderNews(shop, "order.cancelled"),
    ...(shop.kind === "assembly" && { "An operation is pinned": () => pinning(shop) }),
    "Any other event": anyEvent,
  };
  const changes = several("a change", () => either("Suppose that", kinds));
  const [summary, charts] = [h("div", { "aria-live": "polite" }), h("div", { class: "pair" })];
  const outdated = h("p", { class: "warning" }, "The plan in force has changed since this was tried.");
  let tried = null;
  const clear = () => {
    fill(summary);
    fill(charts);
  };

  async function draw(before, after) {
    const [left, right] = [planChart(shop, "in-force"), planChart(shop, "what-if")];
    charts.replaceChildren(
      ...(before ? [card(`In force: plan ${before.version}`, left.node)] : []),
      card("What if", right.node),
    );
    await Promise.all([
      before && left.show(before),
      right.show(after, { moves: movesBetween(before, after), news: "The what-if" }),
    ]);
    if (!before || !left.timeline) return;
    const both = (chosen) => {
      for (const { timeline } of [left, right]) timeline.look(chosen ?? right.timeline.model.usual);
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
  const question = card("What if", quiet("Trying changes nothing."), asking.node);
  return {
    node: h("div", {}, h("div", { class: "pair" }, question, summary), charts),
    refresh() {
      outdated.hidden = shop.version === tried;
      return changes.refresh();
    },
    tick: asking.tick,
  };
}
