// Gives the views one shop: its summary, its clock, its links and its part of the API.

import { callApi } from "./api.js";
import { DAY, shopClock, toMillis } from "./format.js";

/** A shop as the daemon last described it. It has the fields of the API's summary, with `now` in milliseconds. */
export class Shop {
  #cache = new Map();
  #eventFields;

  /** Takes the shop's summary, and the daemon's status for the rules that stay the same while it runs. */
  constructor(summary, status) {
    this.#eventFields = status.event_fields[summary.kind];
    /** The first and the last day that the daemon takes, each as the instant at which it begins in UTC. */
    this.firstDay = Date.UTC(status.first_year, 0, 1);
    this.lastDay = Date.UTC(status.last_year, 11, 31);
    this.longestId = status.longest_id;
    /** Work has moved if its start has shifted by more milliseconds than this. */
    this.moveThreshold = 1000 * status.move_threshold;
    this.update(summary);
    this.clock = shopClock(summary.timezone, () => this.now);
  }

  /** Takes a newer summary, and forgets the cached answers if the revision has changed. */
  update(summary) {
    if (summary.revision !== this.revision) this.#cache.clear();
    Object.assign(this, summary, { now: toMillis(summary.now) ?? Date.now(), knowsTime: summary.now != null });
  }

  /** Returns the word for this kind of shop's machines. */
  get resource() {
    return { assembly: "machine", flow: "group", lines: "line" }[this.kind];
  }

  /** Returns whether this shop takes a type of event and, if a field is named, whether that event has it. */
  takes(type, field) {
    const fields = this.#eventFields[type];
    return fields !== undefined && (field === undefined || fields.includes(field));
  }

  /** Returns the milliseconds in a duration that an answer gives in this shop's time unit. */
  millisIn(duration) {
    return 1000 * this.time_unit_seconds * duration;
  }

  /** Returns the address of one of this shop's views. Query values that are null or undefined are left out. */
  link(view = "", query = {}, key = null) {
    const path = ["#", "shops", encodeURIComponent(this.name), view, key && encodeURIComponent(key)].filter(Boolean);
    const search = String(new URLSearchParams(Object.entries(query).filter(([, value]) => value != null)));
    return path.join("/") + (search && `?${search}`);
  }

  /** Returns the answer of one of this shop's GET routes. The daemon is asked once for each revision. */
  get(route, query) {
    const key = JSON.stringify([route, query]);
    if (!this.#cache.has(key)) {
      this.#cache.set(key, callApi(`shops/${encodeURIComponent(this.name)}/${route}`, { query }));
      this.#cache.get(key).catch(() => this.#cache.delete(key));
    }
    return this.#cache.get(key);
  }

  /** Posts to one of this shop's routes, and returns the answer. */
  post(route, body) {
    return callApi(`shops/${encodeURIComponent(this.name)}/${route}`, { body, seconds: 300 });
  }

  /**
   * Posts a request, and returns the response. A shop on event time that has had no event must be told the time, and a
   * request does not set its clock.
   */
  ask(request) {
    return this.post("requests", this.knowsTime ? request : { at: new Date(this.now).toISOString(), ...request });
  }

  /** Returns the plan in force, or null until there is one. A brief plan lacks its operations and production. */
  async plan(brief = false) {
    return this.version == null ? null : this.get("plan", brief ? { brief } : undefined);
  }

  /** Returns the shop's resources and products, with the working time from a week before a span to a week after it. */
  floor(from = this.now, to = from) {
    const taken = (instant) => new Date(Math.max(this.firstDay, Math.min(this.lastDay, instant))).toISOString();
    const day = (instant, more) => taken((Math.floor(instant / DAY) + more) * DAY);
    return this.get("floor", { from: day(from, -7), until: day(to, 8) });
  }
}
