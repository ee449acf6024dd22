// Shows rows of bars along a time axis, to be zoomed and panned by mouse, touch or keyboard.

import { button, fill, groupBy, h } from "../dom.js";
import { DAY, HOUR, toMillis } from "../format.js";
import { AXIS_HEIGHT, FONT, FOOTER_HEIGHT, Painter } from "./painter.js";

const NARROWEST = HOUR / 2;
const WIDEST = 3660 * DAY;
/** Up to this many rows can be drawn taller, and still all be in view. */
export const FEW_ROWS = 14;

/** A pointer that moves fewer pixels than this has clicked, and not dragged. */
const MIN_DRAG = 5;

const offShift = new WeakMap();

/** Returns the time between shifts. It is cached, as a calendar may have years of shifts and hundreds of machines. */
function gapsIn(shifts = []) {
  if (!offShift.has(shifts))
    offShift.set(
      shifts,
      shifts.slice(1).map(([opens], n) => [toMillis(shifts[n][1]), toMillis(opens)]),
    );
  return offShift.get(shifts);
}

/** Returns the shifts that have been added for a resource, each as the instants at which it begins and ends. */
export const addedShifts = (resource, plan) =>
  (plan.added_shifts ?? [])
    .filter(({ machine }) => machine == null || machine === resource.name || machine === resource.group)
    .map(({ from, until }) => [toMillis(from), toMillis(until)]);

/** Returns what is left of some spans of time once another is taken out of them. */
export const subtractSpan = (spans, [from, until]) =>
  spans
    .flatMap(([start, end]) => [
      [start, Math.min(end, from)],
      [Math.max(start, until), end],
    ])
    .filter(([start, end]) => start < end);

/** Returns the fields of a resource's row that say when it cannot work: `off`, `outages`, `isDown` and `label`. */
export function availability(resource, floor, plan, { clock, now }) {
  const outages = plan.outages
    .filter(({ machine }) => machine === resource.name)
    .map((outage) => ({
      start: toMillis(outage.from),
      end: toMillis(outage.until),
      tip: () => [
        `${resource.name} is down`,
        clock.between(outage.from, outage.until),
        outage.assumed && "The end is assumed",
      ],
    }));
  const isDown = outages.some(({ start }) => start <= now);
  const off = addedShifts(resource, plan).reduce(subtractSpan, gapsIn(floor.calendars[resource.calendar]));
  return { off, outages, isDown, label: (isDown ? "✕ " : "") + resource.name };
}

const SWATCHES = {
  frozen: "Frozen",
  off: "Off shift",
  outage: "Down",
  changeover: "Changeover",
  moved: "Moved",
  critical: "Critical path",
  none: "▶ running  ‖ paused  ✓ done  ⚑ pinned",
  regular: "Load",
  overtime: "Overtime",
};

/** Returns a legend with the entries that every chart of a plan has, and then the named ones. */
export const legend = (...own) =>
  h(
    "ul",
    { class: "legend" },
    ["frozen", "off", "outage", ...own].map((kind) => h("li", {}, h("i", { class: `swatch ${kind}` }), SWATCHES[kind])),
  );

/** Returns the floor's resources as an array for each group, in the order of the config. */
export const resourcesByGroup = (floor) => [...groupBy(floor.resources, ({ group, name }) => group ?? name).values()];

/**
 * A chart of bars over time, with a toolbar and tooltips. It calls `onpick` with the order that the user picks, or
 * null, and `onview` with the span to which the user has zoomed or panned.
 */
export class Timeline {
  /** Holds the span to which the user has zoomed or panned. While it is null, the view follows the plan. */
  #chosen = null;
  #pointers = new Map();
  #dragged = 0;
  #frame = null;
  onpick = () => {};
  onview = () => {};

  /** Builds `node`, with `mark` as its `data-chart` attribute and any further `tools` in the toolbar. */
  constructor(shop, mark, ...tools) {
    this.shop = shop;
    const keys = "Arrow keys move, plus and minus zoom, 0 shows all, and N goes to now.";
    this.canvas = h("canvas", { tabindex: 0, role: "img", "aria-label": `The plan over time. ${keys}` });
    this.painter = new Painter(this.canvas, shop.clock);
    this.tip = h("div", { class: "tip", hidden: true });
    this.sheet = h("div", {}, this.canvas);
    this.scroller = h("div", { class: "scroller", tabindex: -1, onscroll: () => this.#later() }, this.sheet);
    const bar = h(
      "div",
      { class: "toolbar" },
      button("←", () => this.#pan(-0.4), { "aria-label": "Earlier" }),
      button("→", () => this.#pan(0.4), { "aria-label": "Later" }),
      button("−", () => this.#zoom(1.6), { "aria-label": "Zoom out" }),
      button("+", () => this.#zoom(1 / 1.6), { "aria-label": "Zoom in" }),
      button("Now", () => this.#toNow()),
      button("Whole plan", () => this.#toWhole()),
      tools,
    );
    this.node = h("div", { class: "timeline", "data-chart": mark }, bar, this.scroller, this.tip);
    this.#listen();
    new ResizeObserver(() => this.#later()).observe(this.scroller);
  }

  /** Draws a model: `rows` of bars, the spans `whole` and `usual`, `frozenUntil`, and perhaps `links` and `marks`. */
  set(model) {
    this.model = model;
    this.painter.pen.font = FONT;
    const widest = model.rows.reduce(
      (most, { label }) => Math.max(most, this.painter.pen.measureText(label).width),
      40,
    );
    this.left = Math.min(150, Math.ceil(widest) + 18);
    this.rowHeight = model.rows.length > FEW_ROWS ? 24 : 38;
    this.sheet.style.height = `${AXIS_HEIGHT + model.rows.length * this.rowHeight + FOOTER_HEIGHT}px`;
    this.draw();
  }

  /** Returns the span that has been chosen, or null while the view follows the plan. */
  get chosen() {
    return this.#chosen;
  }

  /** Returns the span in view, as two instants. */
  get span() {
    return this.#chosen ?? this.model.usual;
  }

  /** Shows a span without calling `onview`. Null goes back to following the plan. */
  setSpan(span) {
    this.#chosen = span;
    this.#later();
  }

  /** Paints the canvas at once, if there is a model and room for it. */
  draw() {
    const { clientWidth: width, clientHeight: height, scrollTop: top } = this.scroller;
    if (!this.model || width <= this.left) return;
    Object.assign(this.canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    Object.assign(this.canvas.style, { width: `${width}px`, height: `${height}px` });
    this.painter.pen.scale(devicePixelRatio, devicePixelRatio);
    const [from, to] = this.span;
    const view = { from, to, width, height, top, left: this.left, rowHeight: this.rowHeight };
    this.node.dataset.bars = this.painter.paint({ ...this.model, now: this.shop.now }, view);
  }

  #later() {
    cancelAnimationFrame(this.#frame);
    this.#frame = requestAnimationFrame(() => this.draw());
  }

  #choose(span) {
    if (span && (span[1] < this.shop.firstDay || span[0] > this.shop.lastDay)) return;
    this.tip.hidden = true;
    this.setSpan(span);
    this.onview(span);
  }

  #toNow() {
    const length = this.span[1] - this.span[0];
    const follows = this.model.usual[0] <= this.shop.now && this.shop.now <= this.model.usual[1] && !this.model.marks;
    this.#choose(follows ? null : [this.shop.now - 0.1 * length, this.shop.now + 0.9 * length]);
  }

  #toWhole() {
    this.#choose(padSpan(this.model.whole));
  }

  #pan(share) {
    const [from, to] = this.span;
    this.#choose([from + share * (to - from), to + share * (to - from)]);
  }

  #zoom(factor, about = 0.5) {
    const [from, to] = this.span;
    const fixed = from + about * (to - from);
    const length = Math.max(NARROWEST, Math.min(WIDEST, factor * (to - from)));
    this.#choose([fixed - about * length, fixed + (1 - about) * length]);
  }

  #share = (pixels) => pixels / (this.scroller.clientWidth - this.left);

  /** Returns the name, bar or outage under the pointer, allowing a few pixels for thin ones. */
  #under({ offsetX, offsetY }) {
    const row = this.model?.rows[Math.floor((offsetY - AXIS_HEIGHT + this.scroller.scrollTop) / this.rowHeight)];
    if (!row || offsetY < AXIS_HEIGHT) return null;
    if (offsetX < this.left) return row.label ? { tip: () => [row.label] } : null;
    const within = (slack) => (bar) =>
      this.painter.x(bar.setup ?? bar.start) - slack <= offsetX && offsetX <= this.painter.x(bar.end) + slack;
    return row.outages.find(within(0)) ?? row.bars.find(within(0)) ?? row.bars.find(within(4));
  }

  #hover(event) {
    const bar = this.#under(event);
    this.tip.hidden = !bar;
    this.canvas.style.cursor = bar?.order ? "pointer" : "grab";
    if (!bar) return;
    const [title, ...lines] = bar.tip().filter(Boolean);
    fill(
      this.tip,
      h("strong", {}, title),
      lines.map((line) => h("div", {}, line)),
    );
    this.tip.style.left = `${Math.max(0, Math.min(event.clientX + 12, innerWidth - this.tip.offsetWidth - 20))}px`;
    this.tip.style.top = `${Math.min(event.clientY + 16, innerHeight - this.tip.offsetHeight - 4)}px`;
  }

  #move(event) {
    const last = this.#pointers.get(event.pointerId);
    if (!last) return this.#hover(event);
    const [other] = [...this.#pointers].filter(([id]) => id !== event.pointerId).map(([, place]) => place);
    const dx = event.clientX - last.clientX;
    const dy = event.clientY - last.clientY;
    this.#pointers.set(event.pointerId, event);
    this.#dragged += Math.abs(dx) + Math.abs(dy);
    if (this.#dragged < MIN_DRAG) return;
    if (other) {
      const apart = (from) => Math.max(20, Math.abs(from.clientX - other.clientX));
      this.#zoom(apart(last) / apart(event), this.#share(other.offsetX - this.left));
    } else {
      this.#pan(-this.#share(dx));
      if (event.pointerType === "mouse") this.scroller.scrollTop -= dy;
    }
  }

  #listen() {
    const { canvas, scroller } = this;
    const keys = {
      ArrowLeft: () => this.#pan(-0.15),
      ArrowRight: () => this.#pan(0.15),
      ArrowUp: () => (scroller.scrollTop -= 2 * this.rowHeight),
      ArrowDown: () => (scroller.scrollTop += 2 * this.rowHeight),
      "+": () => this.#zoom(1 / 1.4),
      "=": () => this.#zoom(1 / 1.4),
      "-": () => this.#zoom(1.4),
      0: () => this.#toWhole(),
      n: () => this.#toNow(),
      N: () => this.#toNow(),
      Escape: () => this.onpick(null),
    };
    canvas.onkeydown = (event) => {
      if (event.ctrlKey || event.metaKey || event.altKey || !keys[event.key]) return;
      event.preventDefault();
      keys[event.key]();
    };
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#pointers.set(event.pointerId, event);
      this.#dragged = 0;
    };
    canvas.onpointermove = (event) => this.#move(event);
    canvas.onpointerup = canvas.onpointercancel = (event) => this.#pointers.delete(event.pointerId);
    canvas.onpointerleave = () => (this.tip.hidden = true);
    canvas.onclick = (event) => {
      if (this.#dragged >= MIN_DRAG) return;
      this.#hover(event);
      const under = this.#under(event);
      // A tap on a name or an outage only asks for its tip.
      if (!under || under.order) this.onpick(under?.order ?? null);
    };
    const wheel = (event) => {
      const sideways = event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY);
      if (event.ctrlKey || event.metaKey)
        this.#zoom(Math.exp(event.deltaY / 300), this.#share(event.offsetX - this.left));
      else if (sideways) this.#pan(this.#share(event.deltaX || event.deltaY));
      else return;
      event.preventDefault();
    };
    canvas.addEventListener("wheel", wheel, { passive: false });
  }
}

/** Returns a span of time with a margin on either side. */
export function padSpan([from, to]) {
  const margin = Math.max(0.04 * (to - from), NARROWEST / 2);
  return [from - margin, to + margin];
}
