// Draws a shift of mixed-model lines: the family on each lane, and the age of the backlog.

import { card, fill, h, meter, mutedText, table } from "../dom.js";
import { formatDuration, formatNumber, formatPercent, toMillis } from "../format.js";
import { colourOf } from "./painter.js";
import { availability, legend, padSpan, Timeline } from "./timeline.js";

/** Returns each family's stays, by lane. A family keeps its lane, and a new one takes the first that is free. */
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

function backlogTable(plan) {
  const age = (row) => (row.oldest ? Math.max(0, toMillis(plan.as_of) - toMillis(row.oldest)) : 0);
  const rows = plan.backlog.filter((row) => row.jobs).sort((a, b) => age(b) - age(a));
  if (!rows.length) return mutedText("No job is waiting.");
  const family = (row) => [row.family, plan.deferred.includes(row.family) && h("small", {}, " not in this shift")];
  return table(
    ["Family", "#Jobs waiting", "#Oldest", "", "#Left at the shift's end"],
    rows.map((row) => [
      family(row),
      formatNumber(row.jobs),
      formatDuration(age(row)),
      meter(age(row) / (age(rows[0]) || 1)),
      formatNumber(row.left),
    ]),
  );
}

/** Returns the chart of a shop of lines, with a row for each lane. `mark` becomes its `data-chart` attribute. */
export function lanesChart(shop, mark) {
  const { clock } = shop;
  const timeline = new Timeline(shop, mark);
  const caption = h("p", { class: "quiet" });
  const waiting = h("div");
  timeline.node.append(legend("changeover"), caption);

  function barOf(line, floor, { family, slot, start, end }, isFirst) {
    const changes = slot.chassis_on.includes(family) && !slot.reported && !(isFirst && !slot.chassis_off.length);
    const share = line.shares[family];
    return {
      setup: changes ? toMillis(start) : null,
      start: Math.min(toMillis(end), toMillis(start) + (changes ? 1000 * floor.setup_time : 0)),
      end: toMillis(end),
      colour: colourOf(family),
      labels: [share < 1 ? `${family} (${formatPercent(share)} of its jobs)` : family, family],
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
      const shift = [toMillis(plan.shift_start), toMillis(plan.shift_end)];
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
      timeline.set({ rows, frozenUntil: toMillis(plan.frozen_until), whole: shift, usual: padSpan(shift) });
      const busy = plan.lines.map((line) => `${line.line} ${formatPercent(line.utilisation)}`).join(", ");
      fill(
        caption,
        `The shift ${clock.between(...shift)} has ${formatNumber(plan.part_swaps)} part swaps. Expected use: ${busy}.`,
      );
      fill(waiting, card("Age of the backlog", backlogTable(plan)));
    },
  };
}
