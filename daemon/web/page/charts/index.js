// The chart of a plan. Each gives a `node` and `show(plan, more)`, and its `timeline` if it has one.

import { gantt } from "./gantt.js";
import { lanes } from "./lanes.js";
import { load } from "./load.js";

export const planChart = (shop, mark) => ({ assembly: gantt, flow: load, lines: lanes })[shop.kind](shop, mark);
