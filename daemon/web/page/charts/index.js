// Chooses the chart for a kind of shop.

import { ganttChart } from "./gantt.js";
import { lanesChart } from "./lanes.js";
import { loadChart } from "./load.js";

/** Returns a chart for the shop's plans, with a `node`, `show(plan, options)`, and a `timeline` if it has one. */
export const planChart = (shop, mark) =>
  ({ assembly: ganttChart, flow: loadChart, lines: lanesChart })[shop.kind](shop, mark);
