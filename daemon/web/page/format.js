// Formats numbers and times for people. An instant is milliseconds since 1970, or the ISO text that the API gives.

/** This and the next two are lengths of time in milliseconds. */
export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
/** Spells out each unit that a shop's `time_unit` may be. */
export const UNIT_NAMES = { ms: "millisecond", s: "second", m: "minute", h: "hour", d: "day", w: "week" };

const DAYS = "Sun Mon Tue Wed Thu Fri Sat".split(" ");
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

/** Returns an instant as milliseconds since 1970. Null and undefined pass through. */
export const toMillis = (instant) => (typeof instant === "string" ? Date.parse(instant) : instant);

/** Returns a number with commas between thousands, and exactly so many decimals. */
export const formatNumber = (value, digits = 0) =>
  value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });

/** Returns a share as a whole percentage, such as "25%" for 0.25. */
export const formatPercent = (share) => `${Math.round(100 * share)}%`;

/** Returns a probability as a percentage that is never rounded up to 100%, or a dash if there is none. */
export function formatChance(share) {
  if (share == null) return "–";
  return share > 0.99 && share < 1 ? "99%" : formatPercent(share);
}

/** Returns a count with its noun, such as "1 order" or "3 orders". */
export const formatCount = (n, thing) => `${formatNumber(n)} ${thing}${n === 1 ? "" : "s"}`;

/** Returns the text with its first letter in upper case. */
export const capitalise = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** Returns the text with at most `most` characters. It is cut in the middle, since similar names differ at the end. */
export function shorten(text, most) {
  const letters = [...text];
  const tail = (most - 1) >> 1;
  return letters.length > most ? [...letters.slice(0, most - 1 - tail), "…", ...letters.slice(-tail)].join("") : text;
}

/** Returns a length of time, given in milliseconds, in days, hours or minutes. */
export function formatDuration(length) {
  if (length >= 2 * DAY) return `${formatNumber(length / DAY, 1)} d`;
  return length >= HOUR ? `${formatNumber(length / HOUR, 1)} h` : `${formatNumber(length / MINUTE)} min`;
}

/**
 * Returns functions that tell the time in a shop's zone, whatever the browser's is. They leave the year out while it is
 * that of `now()`.
 */
export function shopClock(zone, now) {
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

  /** Returns a date whose UTC fields are what the shop's wall clock shows. */
  const wall = (instant) => new Date(toMillis(instant) + offset(toMillis(instant)));
  const reading = (instant) => wall(instant).toISOString().slice(11, 16);

  /**
   * Returns the instants at which the wall clock shows this, which are two as the clocks go back. A time that they skip
   * counts as if they had not.
   */
  function instants(shown) {
    const either = new Set([shown - offset(shown - DAY), shown - offset(shown + DAY)]);
    const real = [...either].filter((instant) => instant + offset(instant) === shown);
    return real.length ? real : [...either].slice(0, 1);
  }

  /** Returns the time of day. One that comes twice in a night has its offset added. */
  function time(instant) {
    if (instants(+wall(instant)).length === 1) return reading(instant);
    const hours = offset(toMillis(instant)) / HOUR;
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
      instant != null && time(instant) === "00:00" ? `${day(toMillis(instant) - MINUTE)} 24:00` : at(instant),
    between: (from, to) => `${at(from)} – ${day(from) === day(to) ? time(to) : at(to)}`,
    /** For a date field. */
    date: (instant) => wall(instant).toISOString().slice(0, 10),
  };
}
