// A shift of mixed-model lines: the family on each lane, and the age of the backlog.

import { card, fill, h, meter, quiet, table } from "../dom.js";
import { ms, number, percent, span } from "../format.js";
import { colourOf } from "./painter.js";
import { availability, legend, padded, Timeline } from "./timeline.js";

/** By lane, each family's stay on it. A family keeps its lane, and a new one takes the first that is free. */
function stays(slots, count) {
  const lanes = Array.from({ length: count }, () => []);
  for (const slot of slots) {
    const staying = (lane) => lane.at(-1)?.end === slot.start && slot.families.includes(lane.at(-1).family);
    const kept = lanes.filter(staying);
    const free = lanes.filter((lane) => !kept.includes(lane));
    for (const family of slot.families) {
      const lane = kept.find((own) => own.at(-1).family === family);
      if (lane) lane.at(-1).end = slot.end;
      else free.shift()?.push({ family, slot, start: slot.start, end: slot.end });
    }
  }
  return lanes;
}

function backlog(plan) {
  const age = (row) => (row.oldest ? Math.max(0, ms(plan.as_of) - ms(row.oldest)) : 0);
  const rows = plan.backlog.filter((row) => row.jobs).sort((a, b) => age(b) - age(a));
  if (!rows.length) return quiet("No job is waiting.");
  const family = (row) => [row.family, plan.deferred.includes(row.family) && h("small", {}, " not in this shift")];
  return table(
    ["Family", "#Jobs waiting", "#Oldest", "", "#Left at the shift's end"],
    rows.map((row) => [
      family(row),
      number(row.jobs),
      span(age(row)),
      meter(age(row) / (age(rows[0]) || 1)),
      number(row.left),
    ]),
  );
}

export function lanes(shop, mark) {
  const { clock } = shop;
  const timeline = new Timeline(shop, mark);
  const [caption, waiting] = [h("p", { class: "quiet" }), h("div")];
  timeline.node.append(legend("changeover"), caption);

  function barOf(line, floor, { family, slot, start, end }, isFirst) {
    const changes = slot.chassis_on.includes(family) && !slot.reported && !(isFirst && !slot.chassis_off.length);
    const share = line.shares[family];
    return {
      setup: changes ? ms(start) : null,
      start: Math.min(ms(end), ms(start) + (changes ? 1000 * floor.setup_time : 0)),
      end: ms(end),
      colour: colourOf(family),
      labels: [share < 1 ? `${family} (${percent(share)} of its jobs)` : family, family],
      tip: () => [
        `${family} on ${line.line}`,
        clock.between(start, end),
        changes && `Parts on: ${slot.components_on.join(", ") || "none"}`,
      ],
    };
  }

  return {
    node: h("div", {}, timeline.node, waiting),
    timeline,
    async show(plan) {
      const shift = [ms(plan.shift_start), ms(plan.shift_end)];
      const floor = await shop.floor(...shift);
      const rows = floor.resources.flatMap((resource) => {
        const line = plan.lines.find((own) => own.line === resource.name) ?? { slots: [] };
        const state = availability(resource, floor, plan, shop);
        return stays(line.slots, resource.lanes).map((lane, n) => ({
          ...state,
          label: `${state.label} · ${n + 1}`,
          bars: lane.map((stay) => barOf(line, floor, stay, stay.slot === line.slots[0])),
          endsGroup: n === resource.lanes - 1,
        }));
      });
      timeline.set({ rows, frozenUntil: ms(plan.frozen_until), whole: shift, usual: padded(shift) });
      const busy = plan.lines.map((line) => `${line.line} ${percent(line.utilisation)}`).join(", ");
      fill(
        caption,
        `The shift ${clock.between(...shift)} has ${number(plan.part_swaps)} part swaps. Expected use: ${busy}.`,
      );
      fill(waiting, card("Age of the backlog", backlog(plan)));
    },
  };
}
