// One machine's next work, large enough for a tablet on the floor and plain enough for paper.

import { cycleStart } from "../charts/load.js";
import { inGroups } from "../charts/timeline.js";
import { button, card, fill, grouped, h, quiet, table } from "../dom.js";
import { ms, number, sentence } from "../format.js";
import { dayAndTime } from "../risk.js";
import { outageText } from "./attention.js";

const STATES = { running: "▶ Running", paused: "‖ Paused" };

function operations(work, shop, plan) {
  const { clock } = shop;
  const next = work.find((row) => row.state === "planned");
  const counted = work.some((row) => row.quantity != null);
  const cells = (row, n) => [
    STATES[row.state] ?? (row === next ? "Next" : n + 1),
    h("b", { class: "name" }, row.order),
    [
      h("span", { class: "name" }, row.operation),
      row.setup_start && h("small", {}, `Change over from ${clock.at(row.setup_start)}`),
    ],
    ...(counted ? [row.quantity != null && number(row.quantity)] : []),
    [
      dayAndTime(clock.at(row.start)),
      row.state === "planned" &&
        h(
          "small",
          {},
          ms(row.release) > ms(plan.as_of)
            ? `not before ${clock.day(row.release) === clock.day(row.start) ? clock.time(row.release) : clock.at(row.release)}`
            : "released",
        ),
    ],
    dayAndTime(clock.at(row.end)),
  ];
  const rule = plan.dispatch_rule === "sequence" ? "Work in this order. Start each" : "Take the first that is ready:";
  return [
    table(["", "Order", "Operation", ...(counted ? ["#Pieces"] : []), "Start", "End"], work.map(cells)),
    quiet(`${rule} once its parts are there and it is released.`),
  ];
}

function lots(work, shop, plan, floor) {
  const cells = ([cycle, rows]) => [
    cycle === plan.cycle ? "Now" : cycle,
    shop.clock.at(cycleStart(plan, floor, cycle)),
    rows.map((row) => h("div", {}, h("b", { class: "name" }, row.product))),
    rows.map((row) => h("div", {}, number(row.quantity))),
  ];
  return table(["Cycle", "From", "Product", "#Units"], [...grouped(work, (row) => row.cycle)].map(cells));
}

function slots(work, shop) {
  const swap = (families, parts) => [
    h("b", {}, families.join(", ")),
    parts.length > 0 && h("small", {}, parts.join(", ")),
  ];
  const cells = (slot) => [
    shop.clock.between(slot.start, slot.end),
    slot.families.join(", "),
    swap(slot.chassis_off, slot.components_off),
    swap(slot.chassis_on, slot.components_on),
  ];
  return table(["When", "On the line", "Take off", "Put on"], work.map(cells));
}

function chooser(shop, plan, floor) {
  const down = new Set(plan?.outages.filter((outage) => ms(outage.from) <= shop.now).map(({ machine }) => machine));
  const tile = ({ name }) =>
    h(
      "a",
      { class: "tile", href: shop.link("dispatch", {}, name) },
      name,
      down.has(name) && h("small", { class: "error" }, "✕ down"),
    );
  const tiles = inGroups(floor).flat().map(tile);
  return card(`Choose a ${shop.resource}`, h("div", { class: "tiles" }, tiles));
}

export function dispatch(shop) {
  const node = h("div");

  async function refresh({ key: machine }) {
    const [plan, floor] = await Promise.all([shop.plan(true), shop.floor()]);
    if (!floor.resources.some(({ name }) => name === machine)) {
      return fill(
        node,
        machine && h("p", { class: "error" }, `There is no ${shop.resource} “${machine}”.`),
        chooser(shop, plan, floor),
      );
    }
    const work = plan ? (await shop.get("dispatch", { machine })).work : [];
    const outages = plan?.outages.filter((outage) => outage.machine === machine) ?? [];
    const tools = [
      h("a", { href: shop.link("dispatch") }, `Another ${shop.resource}`),
      h("a", { href: shop.link("breakdown", { machine }) }, "Report a breakdown"),
      button("Print", () => print()),
    ];
    const content = [
      h("div", { class: "masthead" }, h("h2", {}, machine), h("div", { class: "toolbar" }, tools)),
      plan && quiet(`${shop.name} · plan ${plan.version} of ${shop.clock.at(plan.as_of)} · times in ${shop.timezone}`),
      outages.map((outage) => h("p", { class: "warning" }, `✕ ${sentence(outageText(outage, shop))}`)),
      work.length
        ? { assembly: operations, flow: lots, lines: slots }[shop.kind](work, shop, plan, floor)
        : h("p", {}, "No work is planned."),
    ];
    fill(node, h("section", { class: "card dispatch" }, content));
  }

  return { node, refresh };
}
