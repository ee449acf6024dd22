// Numbers and times for people. An instant is milliseconds since 1970, or the ISO text that the API gives.

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
/** The daemon takes no date outside these. */
export const [FIRST, LAST] = [Date.UTC(1990, 0, 1), Date.UTC(2199, 11, 31)];
export const UNITS = { ms: 1, s: 1000, m: MINUTE, h: HOUR, d: DAY, w: 7 * DAY };
export const UNIT_NAMES = { ms: "millisecond", s: "second", m: "minute", h: "hour", d: "day", w: "week" };

const DAYS = "Sun Mon Tue Wed Thu Fri Sat".split(" ");
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

export const ms = (instant) => (typeof instant === "string" ? Date.parse(instant) : instant);

export const number = (value, digits = 0) =>
  value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });

export const percent = (share) => `${Math.round(100 * share)}%`;

/** Never rounded up to certainty. */
export function chance(share) {
  if (share == null) return "–";
  return share > 0.99 && share < 1 ? "99%" : percent(share);
}

export const count = (n, thing) => `${number(n)} ${thing}${n === 1 ? "" : "s"}`;

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** Cut in the middle, since names that begin alike differ at their ends. */
export function shortened(text, most) {
  const [letters, tail] = [[...text], (most - 1) >> 1];
  return letters.length > most ? [...letters.slice(0, most - 1 - tail), "…", ...letters.slice(-tail)].join("") : text;
}

export function span(length) {
  if (length >= 2 * DAY) return `${number(length / DAY, 1)} d`;
  return length >= HOUR ? `${number(length / HOUR, 1)} h` : `${number(length / MINUTE)} min`;
}

/** Tells the time in a shop's zone, whatever the browser's is. The year is left out while it is that of `now()`. */
export function clockOf(zone, now) {
  const parts = Object.fromEntries(["year", "month", "day", "hour", "minute"].map((part) => [part, "numeric"]));
  const format = new Intl.DateTimeFormat("en", { ...parts, hourCycle: "h23", timeZone: zone });
  const offsets = new Map();

  function offset(instant) {
    const quarter = Math.floor(instant / (15 * MINUTE)) * 15 * MINUTE;
    if (!offsets.has(quarter)) {
      const told = Object.fromEntries(format.formatToParts(quarter).map(({ type, value }) => [type, +value]));
      offsets.set(quarter, Date.UTC(told.year, told.month - 1, told.day, told.hour, told.minute) - quarter);
    }
    return offsets.get(quarter);
  }

  /** A date whose UTC fields are what the shop's wall clock shows. */
  const wall = (instant) => new Date(ms(instant) + offset(ms(instant)));
  const reading = (instant) => wall(instant).toISOString().slice(11, 16);

  /** When the wall clock shows this: twice as the clocks go back. What they skip counts as if they had not. */
  function instants(shown) {
    const either = new Set([shown - offset(shown - DAY), shown - offset(shown + DAY)]);
    const real = [...either].filter((instant) => instant + offset(instant) === shown);
    return real.length ? real : [...either].slice(0, 1);
  }

  /** One that comes twice in a night says which it is. */
  function time(instant) {
    if (instants(+wall(instant)).length === 1) return reading(instant);
    const hours = offset(ms(instant)) / HOUR;
    return `${reading(instant)} (UTC${hours < 0 ? "−" : "+"}${Math.abs(hours)})`;
  }

  function day(instant) {
    const date = wall(instant);
    const year = date.getUTCFullYear() === wall(now()).getUTCFullYear() ? "" : ` ${date.getUTCFullYear()}`;
    return `${DAYS[date.getUTCDay()]} ${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}${year}`;
  }

  const at = (instant) => (instant == null ? "–" : `${day(instant)} ${time(instant)}`);

  return {
    wall,
    instants,
    reading,
    time,
    day,
    at,
    month: (instant) => `${MONTHS[wall(instant).getUTCMonth()]} ${wall(instant).getUTCFullYear()}`,
    /** A deadline at midnight ends the day before, which is how it was given. */
    deadline: (instant) =>
      instant != null && time(instant) === "00:00" ? `${day(ms(instant) - MINUTE)} 24:00` : at(instant),
    between: (from, to) => `${at(from)} – ${day(from) === day(to) ? time(to) : at(to)}`,
    /** For a date field. */
    date: (instant) => wall(instant).toISOString().slice(0, 10),
  };
}
