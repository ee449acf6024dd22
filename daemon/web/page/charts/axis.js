// The ticks of a time axis, on the shop's wall clock.

import { DAY, HOUR, MINUTE } from "../format.js";

const WEEK = 7 * DAY;
const STEPS = [5 * MINUTE, 15 * MINUTE, 30 * MINUTE, HOUR, 2 * HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, WEEK];
const FIRST_MONDAY = 4 * DAY;
/** The least pixels between two labels. */
const ROOM = 46;

/** From one at or before `from`. It starts an hour early, in case the clocks are about to go back. */
function every(step, clock, from, to) {
  const origin = step === WEEK ? FIRST_MONDAY : 0;
  const found = [];
  let reading = Math.floor((clock.wall(from) - HOUR - origin) / step) * step + origin;
  for (; clock.instants(reading)[0] <= to + HOUR; reading += step) {
    found.push(...clock.instants(reading).slice(0, step > HOUR ? 1 : 2));
  }
  return [...new Set(found)].filter((instant) => instant <= to).sort((a, b) => a - b);
}

function months(step, clock, from, to) {
  const [year, first] = [clock.wall(from).getUTCFullYear(), clock.wall(from).getUTCMonth()];
  const start = (month) => clock.instants(Date.UTC(year, month))[0];
  const found = [];
  for (let month = first - (first % step); start(month) <= to; month += step) found.push(start(month));
  return found;
}

/** Two tiers of `[instant, label]`: days over hours, months over days, or years over months. */
export function ticks(clock, from, to, width) {
  const least = (ROOM * (to - from)) / width;
  const step = STEPS.find((length) => length >= least);
  const labelled = (instants, label) => instants.map((instant) => [instant, label(instant)]);
  if (step < DAY) {
    return [labelled(every(DAY, clock, from, to), clock.day), labelled(every(step, clock, from, to), clock.reading)];
  }
  if (step) {
    const short = (instant) => clock.day(instant).split(" ").slice(0, 2).join(" ");
    return [labelled(months(1, clock, from, to), clock.month), labelled(every(step, clock, from, to), short)];
  }
  const stride = [1, 3, 6].find((n) => n * 30 * DAY >= least) ?? 12;
  const part = (n) => (instant) => clock.month(instant).split(" ")[n];
  return [labelled(months(12, clock, from, to), part(1)), labelled(months(stride, clock, from, to), part(0))];
}
