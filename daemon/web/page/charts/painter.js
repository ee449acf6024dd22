// Paints the part of a timeline that is in view. It uses a canvas, since a plan may have tens of thousands of bars.

import { shorten } from "../format.js";
import { axisTicks } from "./axis.js";

/** The axis above the rows takes this many pixels. */
export const AXIS_HEIGHT = 42;
/** The flags below the rows take this many pixels. */
export const FOOTER_HEIGHT = 20;
const INK = "#1c2430";
const FAINT = "#5b6675";
const RULE = "#e1e5ea";
const OFF = "#e2e5e9";
const DOWN = "#b3261e";
const FROZEN = "#1d5fa8";
const PALETTE = "a9c9ee f5c890 a8dbb0 d5bdec f2b3b8 a2dcdc e6da8f d9bfa9 c3d596 eebce0 b9bff0 c5ced8".split(" ");
/** All text on the canvas has this font. */
export const FONT = "12px system-ui, sans-serif";

const colours = new Map();

/**
 * Returns the colour of an order or family. Colours are given out in turn, so that work which is close in time differs.
 * A name keeps its own while the page is open.
 */
export function colourOf(name) {
  if (!colours.has(name)) colours.set(name, `#${PALETTE[colours.size % PALETTE.length]}`);
  return colours.get(name);
}

function hatch(pen, colour, crossed) {
  const tile = Object.assign(document.createElement("canvas"), { width: 6, height: 6 }).getContext("2d");
  tile.strokeStyle = colour;
  tile.stroke(new Path2D(`M0 6L6 0${crossed ? "M0 0L6 6" : ""}`));
  return pen.createPattern(tile.canvas, "repeat");
}

/** A painter that draws a timeline's model on one canvas: the rows and their bars, the axis, and the marks. */
export class Painter {
  constructor(canvas, clock) {
    this.pen = canvas.getContext("2d");
    this.clock = clock;
    this.changeover = hatch(this.pen, INK, false);
    this.outage = hatch(this.pen, DOWN, true);
  }

  /** Returns the horizontal pixel of an instant in the view that was last painted. */
  x = (instant) => {
    const { left, width, from, to } = this.view;
    return Math.max(-1e5, Math.min(1e5, left + ((instant - from) * (width - left)) / (to - from)));
  };

  /** Returns the pixel of the top of a row in the view that was last painted. */
  y = (row) => AXIS_HEIGHT + row * this.view.rowHeight - this.view.top;

  /** Paints the whole view, and returns how many bars are in it. */
  paint(model, view) {
    Object.assign(this, { model, view });
    const { pen } = this;
    const first = Math.floor(view.top / view.rowHeight);
    const rows = model.rows.slice(first, Math.ceil((view.top + view.height - AXIS_HEIGHT) / view.rowHeight));
    const tiers = axisTicks(this.clock, view.from, view.to, view.width - view.left);
    Object.assign(pen, { font: FONT, textBaseline: "middle" });
    this.box("#fff", 0, 0, view.width, view.height);
    for (const [n, row] of rows.entries()) this.rowRule(row, this.y(first + n));
    for (const [instant] of tiers[1]) this.box(RULE, Math.round(this.x(instant)), AXIS_HEIGHT, 1, view.height);
    this.timeBox(`${FROZEN}1c`, model.now, model.frozenUntil, AXIS_HEIGHT, view.height);
    const drawn = rows.reduce((sum, row, n) => sum + this.rowContent(row, this.y(first + n)), 0);
    for (const link of model.links ?? []) this.link(link);
    this.axis(tiers);
    this.box("#fff", 0, view.height - FOOTER_HEIGHT, view.width, FOOTER_HEIGHT);
    this.marks();
    this.box("#fff", 0, 0, view.left, view.height);
    for (const [n, row] of rows.entries()) this.label(row, this.y(first + n));
    this.box("#fff", 0, 0, view.left, AXIS_HEIGHT);
    this.box("#fff", 0, view.height - FOOTER_HEIGHT, view.left, FOOTER_HEIGHT);
    const below = Math.round(
      model.rows.length - (view.top + view.height - AXIS_HEIGHT - FOOTER_HEIGHT) / view.rowHeight,
    );
    if (below > 0)
      this.text([`↓ ${below} more`, `↓ ${below}`], 4, view.height - FOOTER_HEIGHT / 2, view.left - 6, FROZEN);
    this.box(FAINT, view.left - 1, 0, 1, view.height);
    return drawn;
  }

  box(fill, ...rectangle) {
    this.pen.fillStyle = fill;
    this.pen.fillRect(...rectangle);
  }

  /** Fills the box between two instants, if any of it is in view. */
  timeBox(fill, from, to, y, height) {
    if (to > from && to > this.view.from && from < this.view.to) {
      this.box(fill, this.x(from), y, Math.max(1, this.x(to) - this.x(from)), height);
    }
  }

  /** Writes the first of the texts that fits or, with `cut`, as much as fits of the last. Returns what it wrote. */
  text(texts, x, y, room, colour = INK, cut = false) {
    const fits = (text) => this.pen.measureText(text).width <= room;
    let text = texts.find(fits);
    for (let n = Math.min(40, texts.at(-1).length); cut && !text && n > 3; n--) {
      text = [shorten(texts.at(-1), n + 1)].find(fits);
    }
    this.pen.fillStyle = colour;
    if (text) this.pen.fillText(text, x, y);
    return text;
  }

  /** Strokes a shape, which is `[x, y, width, height]` or an SVG path. */
  outline(colour, width, dashes, shape) {
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: width });
    this.pen.setLineDash(dashes);
    if (Array.isArray(shape)) this.pen.strokeRect(...shape);
    else this.pen.stroke(new Path2D(shape));
  }

  rowRule(row, y) {
    const { rowHeight, width } = this.view;
    this.box(row.endsGroup ? "#b8c0ca" : RULE, 0, y + rowHeight - 1, width, 1);
  }

  /** Paints a row's bars, time off shift, former places of moved work, and outages. Returns how many bars it drew. */
  rowContent(row, y) {
    const { from, to, rowHeight, left, width } = this.view;
    const inView = (bar) => bar.end >= from && (bar.setup ?? bar.start) <= to;
    const bars = row.bars.filter(inView);
    const each = (paint) => {
      for (const bar of bars) {
        this.pen.globalAlpha = bar.faded ? 0.25 : 1;
        paint(bar);
      }
      this.pen.globalAlpha = 1;
    };
    each((bar) => this.barFill(bar, y + 3, rowHeight - 7));
    for (const [closes, opens] of row.off) this.timeBox(`${OFF}c0`, closes, opens, y, rowHeight - 1);
    each((bar) => this.barDetails(bar, y + 3, rowHeight - 7));
    for (const { start, end } of row.ghosts?.filter(inView) ?? []) {
      this.outline(INK, 1, [3, 2], [this.x(start) + 0.5, y + 1.5, this.x(end) - this.x(start), rowHeight - 4]);
    }
    for (const { start, end } of row.outages.filter(inView)) {
      this.timeBox("#fdeceae0", start, end, y, rowHeight - 1);
      this.timeBox(this.outage, start, end, y, rowHeight - 1);
      const x = Math.max(left, this.x(start)) + 4;
      if (Math.min(width, this.x(end)) - x < 44) continue;
      this.box(DOWN, x, y + rowHeight / 2 - 8, 40, 15);
      this.text(["down"], x + 4, y + rowHeight / 2, 40, "#fff");
    }
    return bars.length;
  }

  barFill(bar, y, height) {
    if (bar.setup != null) this.timeBox(this.changeover, bar.setup, bar.start, y, height);
    this.box(bar.colour, this.x(bar.start), y, Math.max(1.5, this.x(bar.end) - this.x(bar.start)), height);
  }

  /** Paints a bar's outline, marks and label, which stay clear where the time off shift pales the bar. */
  barDetails(bar, y, height) {
    const x = this.x(bar.start);
    const end = this.x(bar.end);
    const length = Math.max(1.5, end - x);
    if (bar.bold) this.outline(INK, 2.5, [], [x, y, length, height]);
    else if (length > 4)
      this.outline("#0005", 1, [], [Math.round(x) + 0.5, y + 0.5, Math.round(length) - 1, height - 1]);
    if (bar.moved && length > 4) {
      const side = Math.min(7, length);
      this.pen.fillStyle = INK;
      this.pen.fill(new Path2D(`M${x + length} ${y}h${-side}l${side} ${side}z`));
    }
    const start = Math.max(x, this.view.left) + 3;
    const place = [start, y + height / 2 + 1, Math.min(end, this.view.width) - start - 2];
    const cut = length > (bar.sign ? 70 : 40);
    if (length > 14 && !this.text(bar.labels, ...place, INK, cut) && bar.sign) this.text([bar.sign], ...place);
  }

  link({ from, to, bold }) {
    const [[x1, y1], [x2, y2]] = [from, to].map(([instant, row]) => [this.x(instant), this.y(row + 0.5)]);
    this.outline(
      bold ? INK : "#5b667599",
      bold ? 2 : 1,
      [],
      `M${x1} ${y1}C${x1 + 14} ${y1} ${x2 - 14} ${y2} ${x2} ${y2}`,
    );
  }

  axis(tiers) {
    const { left, width } = this.view;
    this.box("#fff", 0, 0, width, AXIS_HEIGHT);
    this.box(FAINT, 0, AXIS_HEIGHT - 1, width, 1);
    for (const [level, tier] of tiers.entries()) {
      for (const [n, [instant, label]] of tier.entries()) {
        const x = Math.round(this.x(instant));
        const next = tier[n + 1] ? this.x(tier[n + 1][0]) : width;
        const start = (level ? x : Math.max(x, left)) + 4;
        this.box(level ? RULE : FAINT, x, 20 * level + 2, 1, 19);
        if (start >= left) this.text([label], start, 20 * level + 12, next - start, level ? FAINT : INK);
      }
    }
  }

  /** Paints lines across the chart, each with a flag at its foot. Flags that would overlap stand side by side. */
  marks() {
    const { now, frozenUntil, marks = [] } = this.model;
    const { left, width, height } = this.view;
    const frozen = frozenUntil > now ? [[frozenUntil, "frozen until", FROZEN, [5, 3]]] : [];
    const all = [[now, "now", DOWN, []], ...frozen, ...marks.map(([instant, label]) => [instant, label, INK, [2, 3]])];
    let free = left;
    for (const [instant, label, colour, dashes] of all.sort(([a], [b]) => a - b)) {
      const x = Math.round(this.x(instant));
      if (x < left || x > width) continue;
      this.outline(colour, dashes.length ? 1.5 : 2, dashes, `M${x} ${AXIS_HEIGHT}V${height}`);
      const size = this.pen.measureText(label).width + 10;
      const start = Math.max(free, Math.min(x - size / 2, width - size));
      this.box(colour, start, height - 17, size, 16);
      this.text([label], start + 5, height - 8, size, "#fff");
      free = start + size + 2;
    }
  }

  label(row, y) {
    const { left, rowHeight } = this.view;
    this.text([row.label], 8, y + rowHeight / 2, left - 14, row.isDown ? DOWN : INK, true);
    if (row.endsGroup) this.box("#b8c0ca", 0, y + rowHeight - 1, left, 1);
  }
}
