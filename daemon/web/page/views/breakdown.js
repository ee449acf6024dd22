// Reports that a machine is down, or back.

import { button, card, fill, h, quiet } from "../dom.js";
import { ms } from "../format.js";
import { form, sendEvents } from "../forms/form.js";
import { outage } from "../forms/parts.js";
import { outageKey, outageText } from "./attention.js";

export function breakdown(shop, { query }) {
  const [fields, list] = [outage(shop, query.get("machine")), h("div")];
  const report = form("Report it", fields.node, () =>
    sendEvents(shop, [fields.value()], `The outage of ${fields.value().machine} is in the plan.`),
  );

  function line(known) {
    const { machine, from, count } = known;
    const [isAhead, isGroup] = [ms(from) > shop.now, shop.kind === "flow"];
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
        plan?.outages.length ? h("ul", { class: "actions" }, plan.outages.map(line)) : quiet("Nothing."),
      ),
    );
  }

  const intro = quiet(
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
