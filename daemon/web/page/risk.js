// How worried to be about a promise. Each level has a sign and a word as well as a colour.

import { h } from "./dom.js";
import { ms } from "./format.js";

export const LEVELS = [
  { name: "bad", sign: "✕", word: "Likely missed" },
  { name: "risk", sign: "▲", word: "At risk" },
  { name: "late", sign: "◆", word: "After due date" },
  { name: "fine", sign: "✓", word: "On track" },
  { name: "late", sign: "■", word: "On hold" },
];

/** As in the daemon's metrics, a promise is at risk once its risk has doubled. */
export function levelOf(promise, shop) {
  if (promise.held) return 4;
  if (promise.promise_probability < Math.min(0.5, shop.promise_level)) return 0;
  if (promise.promise_probability < 1 - 2 * (1 - shop.promise_level)) return 1;
  return promise.due && ms(promise.promised) > ms(promise.due) ? 2 : 3;
}

export const badge = ({ name, sign, word }) =>
  h("span", { class: `badge ${name}` }, h("span", { "aria-hidden": "true" }, `${sign} `), word);

const unbroken = (pieces) => pieces.map((piece, n) => [n > 0 && " ", h("span", { class: "whole" }, piece)]);

/** In a narrow column, the line breaks before the time and nowhere else. */
export const dayAndTime = (text) => unbroken(text.split(/ (?=\d\d:)/));

/** From even odds to nine in ten. A line breaks only between the two. */
export const likely = ({ p50, p90 }, clock) =>
  unbroken(p50 === p90 ? [clock.deadline(p50)] : clock.between(p50, p90).split(/(?<=–) /));

export function byRisk(promises, shop) {
  const ranked = promises.map((promise) => ({ promise, level: levelOf(promise, shop), date: ms(promise.promised) }));
  const odds = ({ promise, level }) => (level < 2 ? promise.promise_probability : 0);
  return ranked.sort((a, b) => a.level - b.level || odds(a) - odds(b) || a.date - b.date);
}
