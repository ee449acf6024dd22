// Shows one machine's next work, large enough for a tablet on the floor and plain enough for paper.

import { cycleStart } from "../charts/load.js";
import { resourcesByGroup } from "../charts/timeline.js";
import { button, card, fill, groupBy, h, mutedText, table } from "../dom.js";
import { capitalise, formatNumber, toMillis } from "../format.js";
import { dayAndTime } from "../risk.js";
import { outageText } from "./attention.js";

const STATES = { running: "▶ Running", paused: "‖ Paused" };

function operationTable(work, shop, plan) {
  const { clock } = shop;
  const next = work.find((row) => row.state === "planned");
  const counted = work.some((row) => row.quantity != null);
  const releaseTime = ({ release, start }) =>
    clock.day(release) === clock.day(start) ? clock.time(release) : clock.at(release);
  const cells = (row, n) => [
    STATES[row.state] ?? (row === next ? "Next" : n + 1),
    h("b", { class: "name" }, row.order),
    [
      h("span", { class: "name" }, row.operation),
      row.setup_start && h("small", {}, `Change over from ${clock.at(row.setup_start)}`),
    ],
    ...(counted ? [row.quantity != null && formatNumber(row.quantity)] : []),
    [
      dayAndTime(clock.at(row.start)),
      row.state === "planned" &&
        h("small", {}, toMillis(row.release) > toMillis(plan.as_of) ? `not before ${releaseTime(row)}` : "released"),
    ],
    dayAndTime(clock.at(row.end)),
  ];
  const rule = plan.dispatch_rule === "sequence" ? "Work in this order. Start each" : "Take the first that is ready:";
  return [
    table(["", "Order", "Operation", ...(counted ? ["#Pieces"] : []), "Start", "End"], work.map(cells)),
    mutedText(`${rule} once its parts are there and it is released.`),
  ];
}

function lotTable(work, shop, plan, floor) {
  const cells = ([cycle, rows]) => [
    cycle === plan.cycle ? "Now" : cycle,
    shop.clock.at(cycleStart(plan, floor, cycle)),
    rows.map((row) => h("div", {}, h("b", { class: "name" }, row.product))),
    rows.map((row) => h("div", {}, formatNumber(row.quantity))),
  ];
  return table(["Cycle", "From", "Product", "#Units"], [...groupBy(work, (row) => row.cycle)].map(cells));
}

function slotTable(work, shop) {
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

function resourceChooser(shop, plan, floor) {
  const down = new Set(
    plan?.outages.filter((outage) => toMillis(outage.from) <= shop.now).map(({ machine }) => machine),
  );
  const tile = ({ name }) =>
    h(
      "a",
      { class: "tile", href: shop.link("dispatch", {}, name) },
      name,
      down.has(name) && h("small", { class: "error" }, "✕ down"),
    );
  const tiles = resourcesByGroup(floor).flat().map(tile);
  return card(`Choose a ${shop.resource}`, h("div", { class: "tiles" }, tiles));
}

/** Returns the view of the dispatch list of the machine in the address or, without one, a choice of machines. */
export function dispatchView(shop) {
  const node = h("div");

  async function refresh({ key: machine }) {
    const [plan, floor] = await Promise.all([shop.plan(true), shop.floor()]);
    if (!floor.resources.some(({ name }) => name === machine)) {
      return fill(
        node,
        machine && h("p", { class: "error" }, `There is no ${shop.resource} “${machine}”.`),
        resourceChooser(shop, plan, floor),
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
      plan &&
        mutedText(`${shop.name} · plan ${plan.version} of ${shop.clock.at(plan.as_of)} · times in ${shop.timezone}`),
      outages.map((outage) => h("p", { class: "warning" }, `✕ ${capitalise(outageText(outage, shop))}`)),
      work.length
        ? { assembly: operationTable, flow: lotTable, lines: slotTable }[shop.kind](work, shop, plan, floor)
        : h("p", {}, "No work is planned."),
    ];
    fill(node, h("section", { class: "card dispatch" }, content));
  }

  return { node, refresh };
}
