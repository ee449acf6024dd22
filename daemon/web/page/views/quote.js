// Asks what an order would cost on each date.

import { card, fill, h, mutedText, table } from "../dom.js";
import { formatChance, formatDuration, formatNumber, formatPercent } from "../format.js";
import { field, fieldRow, form, input, warningList } from "../forms/form.js";
import { dateInput, orderContentFields } from "../forms/parts.js";

const MAX_NAMED = 12;

const shortList = (names) =>
  names.slice(0, MAX_NAMED).join(", ") + (names.length > MAX_NAMED ? ` and ${names.length - MAX_NAMED} more` : "");

function quoteCard(answer, level, shop) {
  const { clock } = shop;
  const cells = ({ date, extra_cost: cost, probability, breaks }) => [
    date === answer.promised ? h("b", {}, `${clock.deadline(date)} ✓ best`) : clock.deadline(date),
    formatNumber(cost, 2),
    formatChance(probability),
    shortList(breaks) || "none",
  ];
  const delays = answer.delays.map(({ order, by }) => `${order} by ${formatDuration(shop.millisIn(by))}`);
  return card(
    answer.promised ? `Promise ${clock.deadline(answer.promised)}` : "None of these dates holds",
    answer.promised
      ? h(
          "p",
          {},
          `That is the cheapest date that holds at ${formatPercent(level)}. `,
          `It delays ${shortList(delays) || "no other order"}.`,
        )
      : h("p", {}, `Each is less likely than ${formatPercent(level)}, or breaks another promise.`),
    answer.earliest && h("p", {}, `The earliest date that holds is ${clock.deadline(answer.earliest)}.`),
    table(["Date", "#Extra cost", "#Chance", "Promises broken"], answer.options.map(cells)),
    warningList(answer.warnings),
  );
}

/** Returns the view with a form to ask for a quote, and the cost and chance of each date in the answer. */
export function quoteView(shop) {
  const what = orderContentFields(shop);
  const from = dateInput(shop, 7);
  const to = dateInput(shop, 14);
  const result = h("div", { "aria-live": "polite" });
  const level = input("number", {
    required: true,
    min: 1,
    max: 99.9,
    step: "any",
    value: +(100 * shop.promise_level).toFixed(1),
  });
  const fields = [
    what.node,
    fieldRow(field("Earliest date", from), field("Latest date", to), field("Chance needed, in %", level)),
  ];
  const asking = form("Get a quote", fields, async () => {
    const request = { type: "quote", ...what.value(), window: [from.value, to.value], level: level.value / 100 };
    fill(result);
    fill(result, quoteCard(await shop.ask(request), request.level, shop));
  });
  const node = h(
    "div",
    { class: "pair" },
    card("Quote an order", mutedText("Asking changes nothing."), asking.node),
    result,
  );
  return { node, refresh: what.refresh, tick: asking.tick };
}
