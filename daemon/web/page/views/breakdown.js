// Reports that a machine is down, or back.

import { button, card, fill, h, mutedText } from "../dom.js";
import { toMillis } from "../format.js";
import { form, sendEvents } from "../forms/form.js";
import { outageFields } from "../forms/parts.js";
import { outageKey, outageText } from "./attention.js";

/** Returns the view with a form to report an outage, and a button to end or call off each known one. */
export function breakdownView(shop, { query }) {
  const fields = outageFields(shop, query.get("machine"));
  const list = h("div");
  const report = form("Report it", fields.node, () =>
    sendEvents(shop, [fields.value()], `The outage of ${fields.value().machine} is in the plan.`),
  );

  function line(known) {
    const { machine, from, count } = known;
    const isAhead = toMillis(from) > shop.now;
    const isGroup = shop.takes("machine.up", "count");
    const event = { type: "machine.up", machine, ...(isAhead && { from }), ...(isGroup && { count }) };
    const back = isGroup ? `${count} of ${machine} ${count > 1 ? "are" : "is"} back` : `${machine} is back`;
    const end = () => report.run(() => sendEvents(shop, [event], isAhead ? "The outage is called off." : `${back}.`));
    return h(
      "li",
      { "data-key": outageKey(known) },
      h("span", {}, h("b", {}, machine), `: ${outageText(known, shop)}`),
      button(isAhead ? `Call off for ${machine}` : back, end),
    );
  }

  async function refresh() {
    const [plan] = await Promise.all([shop.plan(true), fields.refresh()]);
    fill(
      list,
      card(
        "Down, or to go down",
        plan?.outages.length ? h("ul", { class: "actions" }, plan.outages.map(line)) : mutedText("Nothing."),
      ),
    );
  }

  const intro = mutedText(
    `This changes the plan. Times are in ${shop.timezone}. To see the effect first, `,
    h("a", { href: shop.link("what-if") }, "try it as a what-if"),
    ".",
  );
  return {
    node: h("div", { class: "pair" }, card("Report a breakdown", intro, report.node), list),
    refresh,
    tick: report.tick,
  };
}
