// Shows what more machines would do for the lead time.

import { frontChart } from "../charts/front.js";
import { button, card, fill, h, meter, mutedText, table } from "../dom.js";
import { capitalise, formatCount, formatDuration, formatPercent } from "../format.js";

const DEMANDS = [
  ["0.8", "20% fewer orders"],
  [null, "As they have come"],
  ["1.2", "20% more"],
  ["1.5", "50% more"],
];
const MAX_ROWS = 8;

function adviceContent(answer, shop) {
  const time = (value) => formatDuration(shop.millisIn(value));
  const has = new Map(answer.groups.map(({ group, machines }) => [group, machines]));
  const points = answer.front.map((point) => {
    const more = Object.entries(point.machines)
      .map(([group, n]) => [group, n - has.get(group)])
      .filter(([, n]) => n);
    return {
      more,
      added: more.reduce((sum, [, n]) => sum + n, 0),
      time: point.cycle_time,
      isKnee: point.cost === answer.knee.cost,
    };
  });
  const plans = points
    .filter((point, n) => n < MAX_ROWS || point.isKnee)
    .map(({ more, time: lead, isKnee }) => [
      [more.map(([group, n]) => `${group} +${n}`).join(", ") || "nothing", isKnee && h("b", {}, " (knee)")],
      time(lead),
    ]);
  const groups = answer.groups.map((own) => [
    own.group,
    own.machines,
    formatPercent(own.utilization),
    meter(own.utilization),
    time(own.wait),
    time(own.one_more_saves),
  ]);
  return [
    answer.advice.map((line) => h("p", {}, line)),
    h("div", { class: "pair" }, frontChart(points, answer.time_unit), table(["Add", "#Lead time"], plans)),
    table(["Group", "#Machines", "#Load", "", "#Wait for each visit", "#One more saves"], groups),
    mutedText(
      `From ${formatCount(answer.orders, "order")}, `,
      `${shop.clock.day(answer.since)} to ${shop.clock.day(answer.until)}, `,
      "by queueing formulas that suppose each order is released at once. ",
      "Past the knee, machines gain little.",
    ),
  ];
}

/** Returns the view of capacity advice, for the `demand` in the address. */
export function capacityView(shop) {
  const node = h("div");
  let asked = null;

  /** Asks for advice only when the demand changes or the user wants it, as it takes a moment and changes slowly. */
  async function refresh({ query }) {
    const demand = query.get("demand");
    if (asked === `${demand}`) return;
    const answer = await shop
      .get("capacity", demand ? { demand } : undefined)
      .catch((error) => (error.status === 400 ? { error } : Promise.reject(error)));
    asked = `${demand}`;
    const option = ([value, label]) =>
      h("a", { href: shop.link("capacity", { demand: value }), "aria-current": value === demand && "true" }, label);
    const again = button(
      "Work it out again",
      () => {
        asked = null;
        refresh({ query });
      },
      { class: "plain" },
    );
    const options = h("nav", { class: "filters", "aria-label": "Demand" }, DEMANDS.map(option), again);
    fill(
      node,
      card(
        "Which machine to buy",
        options,
        answer.error ? h("p", {}, `${capitalise(answer.error.message)}.`) : adviceContent(answer, shop),
      ),
    );
  }

  return { node, refresh };
}
