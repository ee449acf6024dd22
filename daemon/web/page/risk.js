// Shows how much at risk a promise is. Each level has a sign and a word as well as a colour.

import { h } from "./dom.js";
import { toMillis } from "./format.js";

const EVEN_ODDS = 0.5;

const LIKELY_MISSED = { name: "bad", sign: "✕", word: "Likely missed" };
const AT_RISK = { name: "risk", sign: "▲", word: "At risk" };
const AFTER_DUE_DATE = { name: "late", sign: "◆", word: "After due date" };
const ON_TRACK = { name: "fine", sign: "✓", word: "On track" };
const ON_HOLD = { name: "late", sign: "■", word: "On hold" };

/** Lists the levels in the order in which promises are shown. Each can be given to `badge`. */
export const RISK_LEVELS = [LIKELY_MISSED, AT_RISK, AFTER_DUE_DATE, ON_TRACK, ON_HOLD];

/** Returns a promise's level. The daemon says below which chance it is at risk. */
export function riskLevel(promise, shop) {
  if (promise.held) return ON_HOLD;
  const chance = promise.promise_probability;
  if (chance < shop.at_risk_below) return chance < EVEN_ODDS ? LIKELY_MISSED : AT_RISK;
  return promise.due && toMillis(promise.promised) > toMillis(promise.due) ? AFTER_DUE_DATE : ON_TRACK;
}

/** Returns a coloured label with a sign and a word. `name` is the CSS class that gives the colour. */
export const badge = ({ name, sign, word }) =>
  h("span", { class: `badge ${name}` }, h("span", { "aria-hidden": "true" }, `${sign} `), word);

const unbroken = (pieces) => pieces.map((piece, n) => [n > 0 && " ", h("span", { class: "whole" }, piece)]);

/** Returns a formatted date as nodes that, in a narrow column, break before the time and nowhere else. */
export const dayAndTime = (text) => unbroken(text.split(/ (?=\d\d:)/));

/** Returns the dates from even odds to nine in ten, as nodes that break only between the two. */
export const likelyCompletion = ({ p50, p90 }, clock) =>
  unbroken(p50 === p90 ? [clock.deadline(p50)] : clock.between(p50, p90).split(/(?<=–) /));

/** Returns `{promise, level}` for each promise, the worst level first, and then by chance if at risk and by date. */
export function sortByRisk(promises, shop) {
  const ranked = promises.map((promise) => ({
    promise,
    level: riskLevel(promise, shop),
    date: toMillis(promise.promised),
  }));
  const odds = ({ promise, level }) => (level === LIKELY_MISSED || level === AT_RISK ? promise.promise_probability : 0);
  const rank = ({ level }) => RISK_LEVELS.indexOf(level);
  return ranked.sort((a, b) => rank(a) - rank(b) || odds(a) - odds(b) || a.date - b.date);
}
