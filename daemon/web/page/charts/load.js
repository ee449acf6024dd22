// Draws a flow shop's plan: each group's load, overtime and price, cycle by cycle.

import { fill, groupBy, h } from "../dom.js";
import { DAY, formatNumber, formatPercent, toMillis, UNIT_NAMES } from "../format.js";
import { addedShifts, legend, subtractSpan } from "./timeline.js";

const MIN_CYCLES = 14;
const MAX_CYCLES = 400;
/** More idle cycles in a row than this are folded into one column. */
const LONGEST_GAP = 7;
/** A load of 100 % reaches this share of a cell's height. */
const FULL = 0.6;

const overlap = (from, to, shifts) =>
  shifts.reduce((sum, [a, b]) => sum + Math.max(0, Math.min(to, b) - Math.max(from, a)), 0);

/** Returns the instant at which a cycle of the plan begins. */
export const cycleStart = (plan, floor, cycle) =>
  toMillis(plan.cycle_ends) + (cycle - plan.cycle - 1) * 1000 * floor.cycle;

const consecutive = (first, length) => Array.from({ length }, (_, n) => first + n);

/** Returns the cycles to show, with null where idle ones are left out. */
function cyclesOf(plan) {
  const busy = [...new Set([...plan.production, ...plan.deliveries].map((row) => row.cycle))].sort((a, b) => a - b);
  const cycles = consecutive(busy[0] > plan.cycle + MIN_CYCLES ? busy[0] : plan.cycle, MIN_CYCLES);
  for (const cycle of busy) {
    const ahead = cycle - cycles.at(-1);
    if (ahead > LONGEST_GAP + 1) cycles.push(null, cycle);
    else if (ahead > 0) cycles.push(...consecutive(cycles.at(-1) + 1, ahead));
  }
  return cycles;
}

/** Returns the chart of a flow shop, a table of groups by cycles. `mark` becomes its `data-chart` attribute. */
export function loadChart(shop, mark) {
  const { clock } = shop;
  const grid = h("div", { class: "scrolls", tabindex: 0, role: "group", "aria-label": "Load by group and cycle" });
  const caption = h("p", { class: "quiet" });
  const note =
    "Load is of the regular time that is left after outages. " +
    `A price is what more machine time would save, per ${UNIT_NAMES[shop.time_unit]}.`;

  function cell(plan, floor, group, cycle, made, overtime, price) {
    const [from, to] = [cycle, cycle + 1].map((n) => cycleStart(plan, floor, n));
    const shifts = group.shifts ?? [[from, to]];
    const outages = plan.outages.filter(({ machine }) => machine === group.name);
    const lost = outages.reduce(
      (sum, o) => sum + o.count * overlap(Math.max(from, toMillis(o.from)), Math.min(to, toMillis(o.until)), shifts),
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
        title: made.map((row) => `${formatNumber(row.quantity)} ${row.product}`).join("\n") || null,
      },
      h(
        "div",
        { class: lost ? "column outage" : "column" },
        h("i", { class: "overtime", style: height(Math.max(0, Math.min(1 / FULL, share) - 1)) }),
        h("i", { class: "regular", style: height(Math.min(1, share)) }),
      ),
      h("b", {}, time ? formatPercent(share) : lost ? "down" : "off"),
      h("small", {}, overtime ? `+${overtime.machines} overtime` : time > 0 && lost > 0 && "outage"),
      h("small", {}, price?.price >= 0.005 && `price ${formatNumber(price.price, price.price < 10 ? 2 : 0)}`),
    );
  }

  return {
    node: h("div", { class: "load", "data-chart": mark }, grid, legend("regular", "overtime"), caption),
    async show(plan, { picked = null } = {}) {
      const all = cyclesOf(plan);
      const cycles = all.slice(0, MAX_CYCLES);
      const across = (tag, make) =>
        cycles.map((cycle) => (cycle === null ? h(tag, { class: "gap" }, "⋯") : make(cycle)));
      const sizes = await shop.floor();
      const floor = await shop.floor(
        cycleStart(plan, sizes, cycles[0]),
        cycleStart(plan, sizes, Math.max(...cycles) + 1),
      );
      const [made, overtime, prices] = [plan.production, plan.overtime, plan.prices].map((rows) =>
        groupBy(rows, (row) => `${row.cycle} ${row.group}`),
      );
      const deliveries = groupBy(plan.deliveries, (row) => row.cycle);
      const heading = (cycle) => {
        const begins = cycleStart(plan, floor, cycle);
        const frozen = begins < toMillis(plan.frozen_until) && toMillis(plan.frozen_until) > toMillis(plan.as_of);
        const state = [cycle === plan.cycle && "now", frozen && "frozen"].filter(Boolean).join(", ");
        const when = 1000 * floor.cycle < DAY ? clock.at(begins) : clock.day(begins + DAY / 24);
        return h(
          "th",
          { scope: "col", class: frozen ? "frozen" : null },
          when,
          h("small", {}, state || `cycle ${cycle}`),
        );
      };
      const row = (resource) => {
        const usual = floor.calendars[resource.calendar]?.map((shift) => shift.map(toMillis));
        const add = (shifts, added) => [...subtractSpan(shifts, added), added];
        const group = { ...resource, shifts: usual && addedShifts(resource, plan).reduce(add, usual) };
        const cells = across("td", (cycle) => {
          const key = `${cycle} ${group.name}`;
          return cell(plan, floor, group, cycle, made.get(key) ?? [], overtime.get(key)?.[0], prices.get(key)?.[0]);
        });
        return h("tr", {}, h("th", { scope: "row" }, group.name, h("small", {}, `× ${group.machines}`)), cells);
      };
      const delivery = ({ order }) =>
        h(
          "a",
          { href: shop.link("plan", { order }), "data-key": order, "aria-current": order === picked && "true" },
          order,
        );
      const delivered = across("td", (cycle) => h("td", { class: "deliveries" }, deliveries.get(cycle)?.map(delivery)));
      const body = h(
        "tbody",
        {},
        floor.resources.map(row),
        h("tr", {}, h("th", { scope: "row" }, "Deliveries"), delivered),
      );
      fill(grid, h("table", {}, h("thead", {}, h("tr", {}, h("th", {}, "Group"), across("th", heading))), body));
      fill(
        caption,
        note,
        cycles.includes(null) && " ⋯ stands for idle cycles.",
        all.length > MAX_CYCLES && ` Only the first ${MAX_CYCLES} columns are shown.`,
      );
    },
  };
}
