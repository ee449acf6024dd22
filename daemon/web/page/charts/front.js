// Draws the capacity front: the shortest lead time that each number of added machines gives.

import { svg } from "../dom.js";
import { formatNumber } from "../format.js";

const WIDTH = 560;
const HEIGHT = 300;
const LEFT = 56;
const TOP = 14;
const RIGHT = 20;
const BOTTOM = 44;

/** Returns evenly spaced round values from 0 to at least `most`, no closer together than `least`. */
function scale(most, least = 0) {
  const power = 10 ** Math.floor(Math.log10(most / 5 || 1));
  const step = Math.max(
    least,
    [1, 2, 5, 10].map((n) => n * power).find((size) => most / size <= 6),
  );
  return Array.from({ length: Math.max(1, Math.ceil(most / step)) + 1 }, (_, n) => n * step);
}

/** Returns an SVG chart of lead time against machines added. `points` are `{added, time, isKnee}`, by `added`. */
export function frontChart(points, unit) {
  const across = scale(points.at(-1).added, 1);
  const up = scale(points[0].time);
  const x = (added) => LEFT + (added / across.at(-1)) * (WIDTH - LEFT - RIGHT);
  const y = (time) => HEIGHT - BOTTOM - (time / up.at(-1)) * (HEIGHT - BOTTOM - TOP);
  const knee = points.find((point) => point.isKnee);
  return svg(
    "svg",
    {
      class: "front",
      "data-chart": "front",
      viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
      role: "img",
      "aria-label": "Lead time against machines added, as in the table",
    },
    up.map((time) => [
      svg("path", { class: "rule", d: `M${LEFT} ${y(time)}H${WIDTH - RIGHT}` }),
      svg("text", { x: LEFT - 8, y: y(time) + 4, "text-anchor": "end" }, formatNumber(time, up[1] < 1 ? 2 : 0)),
    ]),
    across.map((added) =>
      svg("text", { x: x(added), y: HEIGHT - BOTTOM + 18, "text-anchor": "middle" }, formatNumber(added)),
    ),
    svg("text", { x: (WIDTH + LEFT) / 2, y: HEIGHT - 6, "text-anchor": "middle" }, "Machines added"),
    svg(
      "text",
      { transform: `translate(12 ${(HEIGHT - BOTTOM) / 2}) rotate(-90)`, "text-anchor": "middle" },
      `Lead time (${unit})`,
    ),
    svg("path", { class: "line", d: `M${points.map(({ added, time }) => `${x(added)} ${y(time)}`).join("L")}` }),
    points.map(({ added, time }) => svg("circle", { cx: x(added), cy: y(time), r: 3.5 })),
    knee && svg("circle", { class: "knee", cx: x(knee.added), cy: y(knee.time), r: 9 }),
    knee && svg("text", { x: x(knee.added) + 12, y: y(knee.time) - 10 }, "knee"),
  );
}
