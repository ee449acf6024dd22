// Works out the ticks of a time axis, on the shop's wall clock.

import { DAY, HOUR, MINUTE } from "../format.js";

const WEEK = 7 * DAY;
const STEPS = [5 * MINUTE, 15 * MINUTE, 30 * MINUTE, HOUR, 2 * HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, WEEK];
const FIRST_MONDAY = 4 * DAY;
/** Two labels begin at least this many pixels apart. */
const MIN_LABEL_GAP = 46;

/** Returns ticks `step` apart, from one at or before `from`. It starts an hour early, in case the clocks go back. */
function regularTicks(step, clock, from, to) {
  const origin = step === WEEK ? FIRST_MONDAY : 0;
  const found = [];
  let reading = Math.floor((clock.wall(from) - HOUR - origin) / step) * step + origin;
  for (; clock.instants(reading)[0] <= to + HOUR; reading += step) {
    found.push(...clock.instants(reading).slice(0, step > HOUR ? 1 : 2));
  }
  return [...new Set(found)].filter((instant) => instant <= to).sort((a, b) => a - b);
}

function monthTicks(step, clock, from, to) {
  const year = clock.wall(from).getUTCFullYear();
  const first = clock.wall(from).getUTCMonth();
  const start = (month) => clock.instants(Date.UTC(year, month))[0];
  const found = [];
  for (let month = first - (first % step); start(month) <= to; month += step) found.push(start(month));
  return found;
}

/** Returns two tiers of `[instant, label]`: days over hours, months over days, or years over months. */
export function axisTicks(clock, from, to, width) {
  const least = (MIN_LABEL_GAP * (to - from)) / width;
  const step = STEPS.find((length) => length >= least);
  const labelled = (instants, label) => instants.map((instant) => [instant, label(instant)]);
  if (step < DAY) {
    return [
      labelled(regularTicks(DAY, clock, from, to), clock.day),
      labelled(regularTicks(step, clock, from, to), clock.reading),
    ];
  }
  if (step) {
    const short = (instant) => clock.day(instant).split(" ").slice(0, 2).join(" ");
    return [
      labelled(monthTicks(1, clock, from, to), clock.month),
      labelled(regularTicks(step, clock, from, to), short),
    ];
  }
  const stride = [1, 3, 6].find((n) => n * 30 * DAY >= least) ?? 12;
  const part = (n) => (instant) => clock.month(instant).split(" ")[n];
  return [labelled(monthTicks(12, clock, from, to), part(1)), labelled(monthTicks(stride, clock, from, to), part(0))];
}
