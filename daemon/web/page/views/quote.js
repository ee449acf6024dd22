// Asks what an order would cost on each date.

import { card, fill, h, quiet, table } from "../dom.js";
import { chance, number, percent, span, UNITS } from "../format.js";
import { field, form, input, row, warnings } from "../forms/form.js";
import { dateField, goods } from "../forms/parts.js";

const MOST_NAMED = 12;

const some = (names) =>
  names.slice(0, MOST_NAMED).join(", ") + (names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : "");

function answered(answer, level, { clock }) {
  const cells = ({ date, extra_cost: cost, probability, breaks }) => [
    date === answer.promised ? h("b", {}, `${clock.deadline(date)} ✓ best`) : clock.deadline(date),
    number(cost, 2),
    chance(probability),
    some(breaks) || "none",
  ];
  const delays = answer.delays.map(({ order, by }) => `${order} by ${span(by * UNITS[answer.time_unit])}`);
  return card(
    answer.promised ? `Promise ${clock.deadline(answer.promised)}` : "None of these dates holds",
    answer.promised
      ? h(
          "p",
          {},
          `That is the cheapest date that holds at ${percent(level)}. It delays ${some(delays) || "no other order"}.`,
        )
      : h("p", {}, `Each is less likely than ${percent(level)}, or breaks another promise.`),
    answer.earliest && h("p", {}, `The earliest date that holds is ${clock.deadline(answer.earliest)}.`),
    table(["Date", "#Extra cost", "#Chance", "Promises broken"], answer.options.map(cells)),
    warnings(answer.warnings),
  );
}

export function quote(shop) {
  const [what, from, to, result] = [
    goods(shop),
    dateField(shop, 7),
    dateField(shop, 14),
    h("div", { "aria-live": "polite" }),
  ];
  const level = input("number", {
    required: true,
    min: 1,
    max: 99.9,
    step: "any",
    value: +(100 * shop.promise_level).toFixed(1),
  });
  const fields = [
    what.node,
    row(field("Earliest date", from), field("Latest date", to), field("Chance needed, in %", level)),
  ];
  const asking = form("Get a quote", fields, async () => {
    const request = { type: "quote", ...what.value(), window: [from.value, to.value], level: level.value / 100 };
    fill(result);
    fill(result, answered(await shop.ask(request), request.level, shop));
  });
  const node = h(
    "div",
    { class: "pair" },
    card("Quote an order", quiet("Asking changes nothing."), asking.node),
    result,
  );
  return { node, refresh: what.refresh, tick: asking.tick };
}
