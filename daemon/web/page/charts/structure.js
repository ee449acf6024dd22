// Draws an order's operations as a graph, from raw material on the left to the finished product on the right.

import { h, svg } from "../dom.js";
import { shorten } from "../format.js";

const WIDTH = 96;
const HEIGHT = 36;
const ACROSS = 116;
const DOWN = 44;

/** Returns each step's place and the number of lanes. A step is left of its successors, level with its first input. */
function layOut(steps) {
  const places = new Map(steps.map((step) => [step.operation, { step, depth: 0 }]));
  for (const step of [...steps].reverse()) {
    for (const input of step.after.map((name) => places.get(name))) {
      input.depth = Math.max(input.depth, places.get(step.operation).depth + 1);
    }
  }
  let lanes = 0;
  const settle = (place) => {
    const inputs = place.step.after.map((name) => places.get(name));
    for (const input of inputs.sort((a, b) => b.step.critical - a.step.critical)) {
      if (input.lane !== undefined) continue;
      settle(input);
      place.lane ??= input.lane;
    }
    place.lane ??= lanes++;
  };
  for (const place of [...places.values()].reverse()) if (place.lane === undefined) settle(place);
  return [places, lanes];
}

/** Returns the graph of an order's steps. `rows` is a Map of the plan's rows for the order, by operation. */
export function structureChart(steps, rows) {
  const [places, lanes] = layOut(steps);
  const deepest = Math.max(...[...places.values()].map(({ depth }) => depth));
  const corner = (name) => [2 + (deepest - places.get(name).depth) * ACROSS, 2 + places.get(name).lane * DOWN];
  const arc = (input, step) => {
    const [x1, y1] = corner(input);
    const [x2, y2] = corner(step.operation);
    const critical = step.critical && places.get(input).step.critical;
    return svg("path", {
      class: critical ? "critical" : null,
      d: `M${x1 + WIDTH} ${y1 + HEIGHT / 2}H${y2 > y1 ? x1 + WIDTH + 7 : x2 - 7}V${y2 + HEIGHT / 2}H${x2}`,
    });
  };
  const node = ({ operation, critical }) => {
    const [x, y] = corner(operation);
    const row = rows.get(operation);
    const state = row?.state === "planned" ? "" : `, ${row?.state ?? "done"}`;
    return svg(
      "g",
      { class: `${critical ? "critical" : ""} ${row?.state ?? "done"}` },
      svg("title", {}, `${operation}: ${row?.machine ?? "outside"}${state}`),
      svg("rect", { x, y, width: WIDTH, height: HEIGHT, rx: 4 }),
      svg(
        "text",
        { x: x + 6, y: y + 15 },
        shorten(({ done: "✓ ", running: "▶ " }[row?.state ?? "done"] ?? "") + operation, 12),
      ),
      svg("text", { x: x + 6, y: y + 29, class: "faint" }, shorten(row ? (row.machine ?? "outside") : "", 13)),
    );
  };
  const size = { width: deepest * ACROSS + WIDTH + 4, height: lanes * DOWN };
  const label = "The order's structure. The table below has the same in words.";
  const arcs = steps.flatMap((step) => step.after.map((input) => arc(input, step)));
  return h(
    "div",
    { class: "scrolls structure" },
    svg("svg", { ...size, role: "img", "aria-label": label }, arcs, steps.map(node)),
  );
}
