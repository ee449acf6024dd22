// One shop as the views see it: its summary, its clock, its links and its part of the API.

import { call } from "./api.js";
import { clockOf, DAY, FIRST, LAST, ms } from "./format.js";

export class Shop {
  #cache = new Map();

  constructor(summary) {
    this.update(summary);
    this.clock = clockOf(summary.timezone, () => this.now);
  }

  update(summary) {
    if (summary.revision !== this.revision) this.#cache.clear();
    Object.assign(this, summary, { now: ms(summary.now) ?? Date.now(), knowsTime: summary.now != null });
  }

  /** What its machines are called. */
  get resource() {
    return { assembly: "machine", flow: "group", lines: "line" }[this.kind];
  }

  link(view = "", query = {}, key = null) {
    const path = ["#", "shops", encodeURIComponent(this.name), view, key && encodeURIComponent(key)].filter(Boolean);
    const search = String(new URLSearchParams(Object.entries(query).filter(([, value]) => value != null)));
    return path.join("/") + (search && `?${search}`);
  }

  /** Asked once for each revision. */
  get(route, query) {
    const key = JSON.stringify([route, query]);
    if (!this.#cache.has(key)) {
      this.#cache.set(key, call(`shops/${encodeURIComponent(this.name)}/${route}`, { query }));
      this.#cache.get(key).catch(() => this.#cache.delete(key));
    }
    return this.#cache.get(key);
  }

  post(route, body) {
    return call(`shops/${encodeURIComponent(this.name)}/${route}`, { body, seconds: 300 });
  }

  /** A shop on event time that has heard nothing must be told the time, and a question does not set its clock. */
  ask(request) {
    return this.post("requests", this.knowsTime ? request : { at: new Date(this.now).toISOString(), ...request });
  }

  /** Null until there is one. */
  async plan(brief = false) {
    return this.version == null ? null : this.get("plan", brief ? { brief } : undefined);
  }

  /** With the working time of a week either side of that span. */
  floor(from = this.now, to = from) {
    const taken = (instant) => new Date(Math.max(FIRST, Math.min(LAST, instant))).toISOString();
    const day = (instant, more) => taken((Math.floor(instant / DAY) + more) * DAY);
    return this.get("floor", { from: day(from, -7), until: day(to, 8) });
  }
}
