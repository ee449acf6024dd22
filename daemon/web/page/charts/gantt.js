// Draws an assembly plan by machine.

import { fill, groupBy, h } from "../dom.js";
import { capitalise, DAY, formatCount, HOUR, toMillis } from "../format.js";
import { colourOf } from "./painter.js";
import { availability, FEW_ROWS, legend, padSpan, resourcesByGroup, Timeline } from "./timeline.js";

const SIGNS = { running: "▶ ", paused: "‖ ", done: "✓ ", planned: "" };
/** Outside work has as many rows as overlap, up to this. */
const MAX_OUTSIDE_ROWS = 30;
/** By default, the chart is zoomed so that a bar of median length is about this many pixels wide. */
const USUAL_BAR_WIDTH = 56;

/** Returns the text that identifies an operation among those of all orders. */
export const operationKey = ({ order, operation }) => `${order}\n${operation}`;

const extent = (bars) => bars.reduce(([a, b], bar) => [Math.min(a, bar.start), Math.max(b, bar.end)], [Infinity, 0]);

/** Returns the default span: from now, or the first work if that is far off, as far as a usual bar can be read. */
function usualSpan(bars, now, width) {
  const open = bars.filter((bar) => bar.end > now);
  if (!open.length) return padSpan([now, now + 2 * DAY]);
  const [first, last] = extent(open);
  const median = open.map((bar) => bar.end - bar.start).sort((a, b) => a - b)[open.length >> 1];
  const length = Math.max(8 * HOUR, (median * width) / USUAL_BAR_WIDTH);
  const from = first > now + length ? first : now;
  return padSpan([from, Math.min(from + length, Math.max(last, from + 8 * HOUR))]);
}

/** Returns a promise's due and promised dates as `[date, label]`, or as one such pair if they are the same. */
function labelledDates({ due, promised }) {
  if (due === promised) return [[due, "due, promised"]];
  return [
    [due, "due"],
    [promised, "promised"],
  ];
}

function outsideRows(bars) {
  const rows = [];
  for (const bar of bars.sort((a, b) => a.start - b.start)) {
    const free = rows.find((row) => row.at(-1).end <= bar.start) ?? rows[MAX_OUTSIDE_ROWS - 1];
    if (free) free.push(bar);
    else rows.push([bar]);
  }
  return rows.map((own, n) => ({ label: n ? "" : "Outside", bars: own, off: [], outages: [] }));
}

/** Returns the Gantt chart of an assembly shop. `mark` becomes its `data-chart` attribute. */
export function ganttChart(shop, mark) {
  const { clock } = shop;
  const ghosts = h("input", { type: "checkbox", onchange: () => draw() });
  const timeline = new Timeline(shop, mark, h("label", { class: "check" }, ghosts, "Show where moved work was"));
  const caption = h("p", { class: "quiet" });
  timeline.node.append(legend("changeover", "moved", "critical", "none"), caption);
  let shown = null;

  function barOf(row, { picked, critical, moves, pinned }) {
    const key = operationKey(row);
    const was = moves.get(operationKey(row));
    const sign = SIGNS[row.state] + (pinned.has(key) ? "⚑ " : "");
    return {
      key,
      order: row.order,
      machine: row.machine,
      start: toMillis(row.start),
      end: toMillis(row.end),
      setup: toMillis(row.setup_start),
      colour: row.state === "done" ? "#d9dde2" : colourOf(row.order),
      labels: [`${sign}${row.order} ${row.operation}`, sign + (row.order === picked ? row.operation : row.order)],
      sign: sign.trim(),
      faded: critical.size > 0 && row.order !== picked,
      bold: critical.has(key),
      moved: Boolean(was),
      tip: () => [
        `${row.order} · ${row.operation}`,
        `${capitalise(row.state)} ${row.machine ? `on ${row.machine}` : "outside"}${pinned.has(key) ? ", pinned" : ""}`,
        clock.between(row.start, row.end),
        row.quantity != null && formatCount(row.quantity, "piece"),
        row.setup_start && `Changeover from ${clock.at(row.setup_start)}`,
        was && `Was ${clock.at(was.start)}${was.machine === row.machine ? "" : ` on ${was.machine}`}`,
      ],
    };
  }

  function draw() {
    const { plan, floor, moves, news, picked, structure } = shown;
    const steps = structure?.steps ?? [];
    const own = (operation) => operationKey({ order: picked, operation });
    const critical = new Set(steps.filter((step) => step.critical).map((step) => own(step.operation)));
    const context = {
      picked,
      critical,
      moves: new Map(moves.map((m) => [operationKey(m), m])),
      pinned: new Set(plan.pins.map(operationKey)),
    };
    const bars = plan.operations.map((row) => barOf(row, context));
    const byMachine = groupBy(bars, (bar) => bar.machine);
    const former = groupBy(
      moves.filter((move) => ghosts.checked && (picked ?? move.order) === move.order),
      (move) => move.machine,
    );
    let rows = resourcesByGroup(floor).flatMap((group) =>
      group.map((machine) => ({
        ...availability(machine, floor, plan, shop),
        bars: byMachine.get(machine.name) ?? [],
        ghosts: former.get(machine.name)?.map((move) => ({ start: toMillis(move.start), end: toMillis(move.end) })),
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
      news && `${news} moved ${moves.length ? formatCount(moves.length, "operation") : "nothing"}.`,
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
    const dates = promise ? labelledDates(promise) : [];
    const marks = dates.filter(([date]) => date).map(([date, label]) => [toMillis(date), label]);
    const ofPicked = [...placed.values(), ...marks.map(([date]) => ({ start: date, end: date }))];
    timeline.set({
      rows,
      frozenUntil: toMillis(plan.frozen_until),
      links: links.map(([a, b]) => ({ from: [a.end, a.row], to: [b.start, b.row], bold: a.bold && b.bold })),
      marks: placed.size ? marks : undefined,
      whole: extent([...bars, { start: shop.now, end: shop.now + 8 * HOUR }]),
      usual: placed.size
        ? padSpan(extent(ofPicked))
        : usualSpan(bars, shop.now, timeline.node.clientWidth || innerWidth),
    });
  }

  return {
    node: timeline.node,
    timeline,
    /** Draws a plan. `moves` say where work was, and `news` what moved it. `structure` is the `picked` order's. */
    async show(plan, { moves = [], news = "", picked = null, structure = null } = {}) {
      const worked = extent(plan.operations.map((row) => ({ start: toMillis(row.start), end: toMillis(row.end) })));
      const span = [Math.min(worked[0], shop.now), Math.max(worked[1], shop.now)];
      shown = { plan, moves, news, picked, structure, floor: await shop.floor(...span) };
      draw();
    },
  };
}
