// A flow shop's plan: each group's load, overtime and price, cycle by cycle.

import { fill, grouped, h } from "../dom.js";
import { DAY, ms, number, percent, UNIT_NAMES } from "../format.js";
import { legend } from "./timeline.js";

const [FEWEST_CYCLES, MOST_CYCLES] = [14, 400];
/** Of a cell's height: where a load of 100 % reaches. */
const FULL = 0.6;

const overlap = (from, to, shifts) =>
  shifts.reduce((sum, [a, b]) => sum + Math.max(0, Math.min(to, b) - Math.max(from, a)), 0);

/** When a cycle of the plan begins. */
export const cycleStart = (plan, floor, cycle) => ms(plan.cycle_ends) + (cycle - plan.cycle - 1) * 1000 * floor.cycle;

export function load(shop, mark) {
  const { clock } = shop;
  const grid = h("div", { class: "scrolls", tabindex: 0, role: "group", "aria-label": "Load by group and cycle" });
  const entries = [
    ["frozen", "Frozen"],
    ["off", "Off shift"],
    ["outage", "Down"],
    ["regular", "Load"],
    ["overtime", "Overtime"],
  ];
  const note = `Load is of the regular time that is left after outages. A price is what more machine time would save, per ${UNIT_NAMES[shop.time_unit]}.`;

  function cell(plan, floor, group, cycle, made, overtime, price) {
    const [from, to] = [cycle, cycle + 1].map((n) => cycleStart(plan, floor, n));
    const shifts = floor.calendars[group.calendar]?.map((shift) => shift.map(ms)) ?? [[from, to]];
    const outages = plan.outages.filter(({ machine }) => machine === group.name);
    const lost = outages.reduce(
      (sum, o) => sum + o.count * overlap(Math.max(from, ms(o.from)), Math.min(to, ms(o.until)), shifts),
      0,
    );
    const time = Math.max(0, group.machines * overlap(from, to, shifts) - lost);
    const work = made.reduce(
      (sum, row) => sum + 1000 * row.quantity * (floor.products[row.product]?.[group.name] ?? 0),
      0,
    );
    const share = time && work / time;
    const height = (part) => `height: ${100 * FULL * part}%`;
    return h(
      "td",
      {
        class: time || lost ? null : "off",
        title: made.map((row) => `${number(row.quantity)} ${row.product}`).join("\n") || null,
      },
      h(
        "div",
        { class: lost ? "column outage" : "column" },
        h("i", { class: "overtime", style: height(Math.max(0, Math.min(1 / FULL, share) - 1)) }),
        h("i", { class: "regular", style: height(Math.min(1, share)) }),
      ),
      h("b", {}, time ? percent(share) : lost ? "down" : "off"),
      h("small", {}, overtime ? `+${overtime.machines} overtime` : time > 0 && lost > 0 && "outage"),
      h("small", {}, price?.price >= 0.005 && `price ${number(price.price, price.price < 10 ? 2 : 0)}`),
    );
  }

  return {
    node: h("div", { class: "load", "data-chart": mark }, grid, legend(entries), h("p", { class: "quiet" }, note)),
    async show(plan, { picked = null } = {}) {
      const planned = [...plan.production, ...plan.deliveries].map((row) => row.cycle);
      const [first, last] = planned.reduce(([a, b], n) => [Math.min(a, n), Math.max(b, n)], [Infinity, 0]);
      const start = planned.length && first > plan.cycle + FEWEST_CYCLES ? first : plan.cycle;
      const cycles = Array.from(
        { length: Math.min(MOST_CYCLES, Math.max(FEWEST_CYCLES, last - start + 1)) },
        (_, n) => start + n,
      );
      const sizes = await shop.floor();
      const floor = await shop.floor(cycleStart(plan, sizes, start), cycleStart(plan, sizes, cycles.at(-1) + 1));
      const [made, overtime, prices] = [plan.production, plan.overtime, plan.prices].map((rows) =>
        grouped(rows, (row) => `${row.cycle} ${row.group}`),
      );
      const deliveries = grouped(plan.deliveries, (row) => row.cycle);
      const heading = (cycle) => {
        const begins = cycleStart(plan, floor, cycle);
        const frozen = begins < ms(plan.frozen_until) && ms(plan.frozen_until) > ms(plan.as_of);
        const state = [cycle === plan.cycle && "now", frozen && "frozen"].filter(Boolean).join(", ");
        const when = 1000 * floor.cycle < DAY ? clock.at(begins) : clock.day(begins + DAY / 24);
        return h(
          "th",
          { scope: "col", class: frozen ? "frozen" : null },
          when,
          h("small", {}, state || `cycle ${cycle}`),
        );
      };
      const row = (group) => {
        const cells = cycles.map((cycle) => {
          const key = `${cycle} ${group.name}`;
          return cell(plan, floor, group, cycle, made.get(key) ?? [], overtime.get(key)?.[0], prices.get(key)?.[0]);
        });
        return h("tr", {}, h("th", { scope: "row" }, group.name, h("small", {}, `× ${group.machines}`)), cells);
      };
      const delivery = ({ order }) =>
        h("a", { href: shop.link("plan", { order }), "aria-current": order === picked && "true" }, order);
      const delivered = cycles.map((cycle) => h("td", { class: "deliveries" }, deliveries.get(cycle)?.map(delivery)));
      const body = h(
        "tbody",
        {},
        floor.resources.map(row),
        h("tr", {}, h("th", { scope: "row" }, "Deliveries"), delivered),
      );
      fill(grid, h("table", {}, h("thead", {}, h("tr", {}, h("th", {}, "Group"), cycles.map(heading))), body));
    },
  };
}
