// Draws when an order is likely to be complete, beside the date that it was promised for and the one it is due.

import { svg } from "../dom.js";
import { HOUR, toMillis } from "../format.js";

const WIDTH = 130;

/**
 * Returns a small SVG of a promise's likely completion, or null if it has no forecast. The promise stands at the same
 * place in every row, and the scale is a share of the time that is left until then.
 */
export function completionRange(promise, now) {
  if (!promise.p50) return null;
  const promised = toMillis(promise.promised);
  const reach = Math.max(
    4 * HOUR,
    0.4 * (promised - now),
    ...[promise.p50, promise.p90].map((date) => Math.abs(toMillis(date) - promised)),
  );
  const x = (date) => Math.max(5, Math.min(WIDTH - 5, WIDTH * (0.6 + (0.55 * (toMillis(date) - promised)) / reach)));
  return svg(
    "svg",
    { class: "range", width: WIDTH, height: 20, "aria-hidden": "true" },
    svg("path", { class: "track", d: `M0 10H${WIDTH}` }),
    svg("rect", { x: x(promise.p50) - 2, y: 6, width: x(promise.p90) - x(promise.p50) + 4, height: 8, rx: 3 }),
    svg("path", { class: "promised", d: `M${x(promised)} 1V19` }),
    promise.due &&
      promise.due !== promise.promised &&
      svg("path", { class: "due", d: `M${x(promise.due)} 5l5 5l-5 5l-5 -5z` }),
  );
}
