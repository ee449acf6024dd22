// Holds an operation to a machine or a start, and lets it go again.

import { operationKey } from "../charts/gantt.js";
import { button, card, fill, h, mutedText } from "../dom.js";
import { form, sendEvents } from "../forms/form.js";
import { pinFields } from "../forms/parts.js";

/** Returns the view with a form to pin an operation, and a button to release each pin. */
export function pinView(shop, { query }) {
  const fields = pinFields(shop, query);
  const list = h("div");
  const report = form("Pin it", fields.node, () => {
    const event = fields.value();
    return event.machine || event.start
      ? sendEvents(shop, [event], "It is pinned.")
      : h("p", { class: "error" }, "✕ Choose a machine, a start, or both.");
  });

  function line({ order, operation, machine, start, held }) {
    const where = [machine && `on ${machine}`, start && `at ${shop.clock.at(start)}`].filter(Boolean).join(" ");
    const unpin = () =>
      report.run(() => sendEvents(shop, [{ type: "operation.unpinned", order, operation }], "It is free again."));
    const text = [
      `${operation} of `,
      h("a", { href: shop.link("plan", { order }) }, order),
      ` ${where}`,
      !held && h("b", { class: "error" }, " ▲ cannot start then"),
    ];
    return h(
      "li",
      { "data-key": operationKey({ order, operation }) },
      h("span", {}, text),
      button("Unpin", unpin, { "aria-label": `Unpin ${operation} of ${order}` }),
    );
  }

  async function refresh() {
    const [plan] = await Promise.all([shop.plan(true), fields.refresh()]);
    fill(
      list,
      card("Pinned", plan?.pins.length ? h("ul", { class: "actions" }, plan.pins.map(line)) : mutedText("Nothing.")),
    );
  }

  const intro = mutedText(`Every plan keeps to a pin as far as the facts allow. Times are in ${shop.timezone}.`);
  return {
    node: h("div", { class: "pair" }, card("Pin an operation", intro, report.node), list),
    refresh,
    tick: report.tick,
  };
}
