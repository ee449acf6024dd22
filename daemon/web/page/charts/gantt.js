// An assembly plan by machine.

import { fill, grouped, h } from "../dom.js";
import { count, DAY, HOUR, ms, sentence } from "../format.js";
import { colourOf } from "./painter.js";
import { availability, FEW_ROWS, inGroups, legend, padded, Timeline } from "./timeline.js";

const SIGNS = { running: "▶ ", paused: "‖ ", done: "✓ ", planned: "" };
/** Outside work has as many rows as overlap, up to this. */
const MOST_OUTSIDE = 30;
/** In pixels. */
const USUAL_BAR = 56;

export const keyOf = ({ order, operation }) => `${order}\n${operation}`;

const extent = (bars) => bars.reduce(([a, b], bar) => [Math.min(a, bar.start), Math.max(b, bar.end)], [Infinity, 0]);

/** From now, or from the first work if that is far off, as far as a usual bar can still be read. */
function usualSpan(bars, now, width) {
  const open = bars.filter((bar) => bar.end > now);
  if (!open.length) return padded([now, now + 2 * DAY]);
  const [first, last] = extent(open);
  const median = open.map((bar) => bar.end - bar.start).sort((a, b) => a - b)[open.length >> 1];
  const length = Math.max(8 * HOUR, (median * width) / USUAL_BAR);
  const from = first > now + length ? first : now;
  return padded([from, Math.min(from + length, Math.max(last, from + 8 * HOUR))]);
}

function outsideRows(bars) {
  const rows = [];
  for (const bar of bars.sort((a, b) => a.start - b.start)) {
    const free = rows.find((row) => row.at(-1).end <= bar.start) ?? rows[MOST_OUTSIDE - 1];
    if (free) free.push(bar);
    else rows.push([bar]);
  }
  return rows.map((own, n) => ({ label: n ? "" : "Outside", bars: own, off: [], outages: [] }));
}

export function gantt(shop, mark) {
  const { clock } = shop;
  const ghosts = h("input", { type: "checkbox", onchange: () => draw() });
  const timeline = new Timeline(shop, mark, h("label", { class: "check" }, ghosts, "Show where moved work was"));
  const caption = h("p", { class: "quiet" });
  timeline.node.append(legend("changeover", "moved", "critical", "none"), caption);
  let shown = null;

  function barOf(row, { picked, critical, moves, pinned }) {
    const [key, was] = [keyOf(row), moves.get(keyOf(row))];
    const sign = SIGNS[row.state] + (pinned.has(key) ? "⚑ " : "");
    return {
      key,
      order: row.order,
      machine: row.machine,
      start: ms(row.start),
      end: ms(row.end),
      setup: ms(row.setup_start),
      colour: row.state === "done" ? "#d9dde2" : colourOf(row.order),
      labels: [`${sign}${row.order} ${row.operation}`, sign + (row.order === picked ? row.operation : row.order)],
      sign: sign.trim(),
      faded: critical.size > 0 && row.order !== picked,
      bold: critical.has(key),
      moved: Boolean(was),
      tip: () => [
        `${row.order} · ${row.operation}`,
        `${sentence(row.state)} ${row.machine ? `on ${row.machine}` : "outside"}${pinned.has(key) ? ", pinned" : ""}`,
        clock.between(row.start, row.end),
        row.quantity != null && count(row.quantity, "piece"),
        row.setup_start && `Changeover from ${clock.at(row.setup_start)}`,
        was && `Was ${clock.at(was.start)}${was.machine === row.machine ? "" : ` on ${was.machine}`}`,
      ],
    };
  }

  function draw() {
    const { plan, floor, moves, news, picked, structure } = shown;
    const steps = structure?.steps ?? [];
    const own = (operation) => keyOf({ order: picked, operation });
    const critical = new Set(steps.filter((step) => step.critical).map((step) => own(step.operation)));
    const context = {
      picked,
      critical,
      moves: new Map(moves.map((m) => [keyOf(m), m])),
      pinned: new Set(plan.pins.map(keyOf)),
    };
    const bars = plan.operations.map((row) => barOf(row, context));
    const byMachine = grouped(bars, (bar) => bar.machine);
    const former = grouped(
      moves.filter((move) => ghosts.checked && (picked ?? move.order) === move.order),
      (move) => move.machine,
    );
    let rows = inGroups(floor).flatMap((group) =>
      group.map((machine) => ({
        ...availability(machine, floor, plan, shop),
        bars: byMachine.get(machine.name) ?? [],
        ghosts: former.get(machine.name)?.map((move) => ({ start: ms(move.start), end: ms(move.end) })),
        endsGroup: machine === group.at(-1),
      })),
    );
    rows.push(...outsideRows(byMachine.get(null) ?? []));
    const used = rows.filter((row) => row.bars.some((bar) => bar.order === picked));
    const isNarrowed = rows.length > FEW_ROWS && used.length > 0 && used.length < rows.length;
    if (isNarrowed) rows = used.map((row) => ({ ...row, label: row.label || "Outside", endsGroup: false }));
    fill(
      caption,
      isNarrowed && `Only the machines of ${picked} are shown. `,
      news && `${news} moved ${moves.length ? count(moves.length, "operation") : "nothing"}.`,
    );
    const placed = new Map(
      rows.flatMap((row, n) =>
        row.bars.filter((bar) => bar.order === picked).map((bar) => [bar.key, { ...bar, row: n }]),
      ),
    );
    const links = steps.flatMap((step) =>
      step.after.map((name) => [placed.get(own(name)), placed.get(own(step.operation))]).filter(([a, b]) => a && b),
    );
    const promise = plan.promises.find(({ order }) => order === picked);
    const dates = !promise
      ? []
      : promise.due === promise.promised
        ? [[promise.due, "due, promised"]]
        : [
            [promise.due, "due"],
            [promise.promised, "promised"],
          ];
    const marks = dates.filter(([date]) => date).map(([date, label]) => [ms(date), label]);
    const ofPicked = [...placed.values(), ...marks.map(([date]) => ({ start: date, end: date }))];
    timeline.set({
      rows,
      frozenUntil: ms(plan.frozen_until),
      links: links.map(([a, b]) => ({ from: [a.end, a.row], to: [b.start, b.row], bold: a.bold && b.bold })),
      marks: placed.size ? marks : undefined,
      whole: extent([...bars, { start: shop.now, end: shop.now + 8 * HOUR }]),
      usual: placed.size
        ? padded(extent(ofPicked))
        : usualSpan(bars, shop.now, timeline.node.clientWidth || innerWidth),
    });
  }

  return {
    node: timeline.node,
    timeline,
    /** `moves` say where work was, and `news` what moved it. */
    async show(plan, { moves = [], news = "", picked = null, structure = null } = {}) {
      const worked = extent(plan.operations.map((row) => ({ start: ms(row.start), end: ms(row.end) })));
      const span = [Math.min(worked[0], shop.now), Math.max(worked[1], shop.now)];
      shown = { plan, moves, news, picked, structure, floor: await shop.floor(...span) };
      draw();
    },
  };
}
