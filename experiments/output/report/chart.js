"use strict";
// What all charts share: axes, a tooltip, zooming, and lines. Each chart works by mouse, touch and
// keyboard. Names are only ever set as text, so none can be read as HTML.

const INK = "#1f2933", MUTED = "#616e7c", LINE = "#e4e7eb", AXIS = "#9aa5b1";
const byId = (id) => document.getElementById(id);
const percent = (share) => `${Math.round(100 * share)}%`;
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

/** A number, with enough digits to tell it from one that is `nearby` away. */
function figure(value, nearby = value) {
  const digits = 4 + Math.ceil(Math.log10(Math.max(1, Math.abs(value) / nearby || 1)));
  return value.toLocaleString("en-US", { maximumSignificantDigits: Math.min(15, digits) });
}

function shorten(text, limit) {
  const letters = [...text], half = Math.floor((limit - 1) / 2);
  return letters.length <= limit ? text : `${letters.slice(0, half).join("")}…${letters.slice(-half).join("")}`;
}

/** At most about `count` round numbers between two ends. */
function ticks([from, to], count, least = 0) {
  const rough = Math.max(least, (to - from) / count), power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough), first = Math.ceil(from / step);
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, i) => (first + i) * step + 0);
}

function add(parent, tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function keyEntry(colour, name) {
  const entry = document.createElement("li"), swatch = document.createElement("i");
  swatch.className = "swatch";
  swatch.style.background = colour;
  entry.append(swatch, shorten(name, 40));
  return entry;
}

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const DRAG_PIXELS = 6;  // a shorter movement counts as a click

function showTip(text, clientX = 0, clientY = 0) {
  const tip = byId("tip");
  tip.hidden = !text;
  tip.textContent = text || "";
  tip.style.left = `${clamp(clientX + 14, 0, document.documentElement.clientWidth - tip.offsetWidth - 4)}px`;
  tip.style.top = `${Math.min(clientY + 16, innerHeight - tip.offsetHeight - 4)}px`;
}

/**
 * Axes in an element. A subclass draws in them, and defines two methods: `describe(point)` gives
 * the tooltip at a point, and `step(dx, dy)` moves the keyboard's cursor and returns its new
 * {x, y, text}.
 */
class Chart {
  constructor(element, height, title) {
    Object.assign(this, { element, height, title, top: 10, left: 52 });
    this.svg = add(element, "svg", { height, width: "100%" });
    element.tabIndex = 0;
    element.setAttribute("role", "application");
    element.setAttribute("aria-label", `${element.closest("section").querySelector("h2").textContent}. Use the arrow keys to read it.`);
    element.onpointerdown = (event) => this.press(event);
    element.onpointermove = (event) => this.move(event);
    element.onpointercancel = element.onpointerup = (event) => this.release(event);
    // A finger always leaves after a tap, so its tooltip stays until the chart loses the focus.
    element.onpointerleave = (event) => { if (event.pointerType !== "touch") showTip(""); };
    element.onkeydown = (event) => { if (!event.ctrlKey && !event.metaKey && !event.altKey && this.key(event.key)) event.preventDefault(); };
    element.onblur = () => { showTip(""); this.marker?.remove(); };
  }

  get right() { return this.element.clientWidth - 14; }
  get bottom() { return this.height - 42; }
  x(value) { return this.left + (value - this.xs[0]) / (this.xs[1] - this.xs[0]) * (this.right - this.left); }
  y(value) { return this.bottom - (value - this.ys[0]) / (this.ys[1] - this.ys[0]) * (this.bottom - this.top); }

  /** The pointer's place in pixels, and in the chart's own units. */
  point(event) {
    const box = this.element.getBoundingClientRect(), [x0, x1] = this.xs, [y0, y1] = this.ys;
    const px = clamp(event.clientX - box.left, this.left, this.right), raw = event.clientY - box.top;
    const py = clamp(raw, this.top, this.bottom);
    return {
      px, py, above: raw < this.top,
      x: x0 + (px - this.left) / (this.right - this.left) * (x1 - x0),
      y: y0 + (this.bottom - py) / (this.bottom - this.top) * (y1 - y0),
    };
  }

  /** Start again with empty axes. Returns a layer that is clipped to the plot's width. */
  axes(xs, ys, leastStep = 0) {
    Object.assign(this, { xs, ys });
    const { svg, left, right, bottom } = this, label = (value) => figure(value, (xs[1] - xs[0]) / 10);
    svg.replaceChildren();
    const room = 40 + 7 * label(xs[1]).length;
    for (const value of ticks(xs, Math.max(2, (right - left) / room), leastStep)) {
      const x = this.x(value), anchor = x > right - 3 * label(value).length + 12 ? "end" : "middle";
      add(svg, "path", { d: `M${x} ${bottom}v5`, stroke: AXIS });
      add(svg, "text", { x, y: bottom + 18, "text-anchor": anchor }, label(value));
    }
    add(svg, "path", { d: `M${left} ${bottom}H${right}`, stroke: AXIS });
    add(svg, "text", { x: (left + right) / 2, y: bottom + 36, "text-anchor": "middle" }, this.title);
    const width = right - left;
    return add(svg, "svg", { x: left, width, height: bottom + 4, viewBox: `${left} 0 ${width} ${bottom + 4}` });
  }

  /** Make the chart follow a shared `Zoom`, and let the reader change that zoom here. */
  follow(zoom) {
    this.zoom = zoom;
    this.element.classList.add("zoom");
    this.element.ondblclick = () => zoom.set();
  }

  /** Whether a drag chooses rows as well as times. */
  choosesRows() { return false; }

  /** Called for a click, a tap or Enter. */
  activate() {}

  press(event) {
    if (event.button) return;
    this.element.setPointerCapture(event.pointerId);
    this.drag = { from: this.point(event), box: add(this.svg, "path", { fill: `${INK}22` }) };
  }

  move(event) {
    const at = this.point(event);
    if (!this.drag || !this.zoom) return showTip(this.describe(at), event.clientX, event.clientY);
    const { from, box } = this.drag, [y0, y1] = this.choosesRows(event) ? [from.py, at.py] : [this.top, this.bottom];
    box.setAttribute("d", `M${from.px} ${y0}H${at.px}V${y1}H${from.px}z`);
    return showTip("");
  }

  release(event) {
    if (!this.drag) return;
    const { from, box } = this.drag, to = this.point(event), range = (a, b) => [Math.min(a, b), Math.max(a, b)];
    box.remove();
    this.drag = null;
    if (event.type === "pointercancel") {
      showTip("");
    } else if (Math.abs(to.px - from.px) < DRAG_PIXELS) {
      showTip(this.describe(to), event.clientX, event.clientY);
      this.activate(to, event.pointerType === "touch");
    } else if (this.zoom && to.x !== from.x) {
      if (this.choosesRows(event) && Math.abs(to.py - from.py) >= DRAG_PIXELS) this.rows = range(from.y, to.y);
      this.zoom.set(range(from.x, to.x));
    }
  }

  /** Handle a key, and return whether it means something here. */
  key(name) {
    const { zoom, cursor } = this;
    if (name in ARROWS) {
      this.cursor = this.step(...ARROWS[name]) ?? cursor;
    } else if (name === "Enter" && cursor) {
      this.activate(cursor, false);
    } else if (zoom && ["+", "=", "-"].includes(name)) {
      zoom.scale(name === "-" ? 2 : 0.5, cursor?.x);
    } else if (name === "Escape") {
      this.cursor = null;
      zoom?.set();
    } else {
      return false;
    }
    if (name in ARROWS && this.cursor) zoom?.reveal(this.cursor.x);
    this.showCursor();
    return true;
  }

  showCursor() {
    const { cursor } = this, box = this.element.getBoundingClientRect();
    this.marker?.remove();
    if (!cursor || cursor.x < this.xs[0] || cursor.x > this.xs[1]) return showTip("");
    const cx = this.x(cursor.x), cy = this.y(cursor.y);
    this.marker = add(this.svg, "circle", { cx, cy, r: 4, fill: "white", stroke: INK, "stroke-width": 2 });
    return showTip(cursor.text, box.left + cx, box.top + cy);
  }
}

/** The range of time that several charts show together. */
class Zoom {
  /** `redraw` is called after each change, with true if the zoom was reset. */
  constructor(whole, redraw) { Object.assign(this, { whole, range: whole, redraw }); }

  /** Show `range`, moved if necessary to lie inside the whole. Without a range, reset the zoom. */
  set(range) {
    const [first, last] = this.whole, [from, to] = range ?? this.whole;
    const width = clamp(to - from, (last - first) * 1e-9, last - first), start = clamp(from, first, last - width);
    this.range = [start, start + width];
    this.redraw(!range);
  }

  scale(factor, centre = (this.range[0] + this.range[1]) / 2) {
    this.set(this.range.map((end) => centre + (end - centre) * factor));
  }

  /** Move by this share of the visible width. */
  shift(share) {
    const [from, to] = this.range;
    this.set([from + share * (to - from), to + share * (to - from)]);
  }

  reveal(time) {
    const [from, to] = this.range;
    if (time < from || time > to) this.shift((time - from) / (to - from) - 0.5);
  }
}

/**
 * A chart of lines. Each is {name, colour, xs, ys}, and may set `steps`, `fill`, `dash`, `width` or
 * `dots`. In a stack of filled areas, `shown` holds a line's own values for the tooltip. `unlisted`
 * leaves a line out of the legend.
 */
class Lines extends Chart {
  constructor(element, height, title, { unit = "s", format = percent, leastStep = 0 } = {}) {
    super(element, height, title);
    Object.assign(this, { unit, format, leastStep });
    this.legend = element.insertAdjacentElement("beforebegin", document.createElement("ul"));
    this.legend.className = "key";
  }

  draw(lines, xs, ys = [0, 1.02]) {
    if (!this.element.clientWidth) return;
    const marks = ticks(ys, 6);
    this.left = Math.max(52, 14 + 7 * this.format(marks.at(-1)).length);
    const layer = this.axes(xs, ys, this.leastStep);
    this.lines = lines;
    for (const value of marks) {
      if (value) add(layer, "path", { d: `M${this.left} ${this.y(value)}H${this.right}`, stroke: LINE });
      add(this.svg, "text", { x: this.left - 8, y: this.y(value) + 4, "text-anchor": "end" }, this.format(value));
    }
    for (const line of lines) {
      const points = line.xs.map((x, i) => [this.x(x), this.y(line.ys[i])]).filter((_, i) => line.ys[i] !== null);
      if (!points.length) continue;
      const d = points.map(([x, y], i) => (!i ? `M${x} ${y}` : line.steps ? `H${x}V${y}` : `L${x} ${y}`)).join("");
      add(layer, "path", line.fill ? { d: `${d}V${this.bottom}H${points[0][0]}z`, fill: line.colour } : {
        d, fill: "none", stroke: line.colour, "stroke-width": line.width ?? 2, "stroke-dasharray": line.dash ? "5 4" : "",
      });
      for (const [cx, cy] of line.dots ? points : []) add(layer, "circle", { cx, cy, r: 3.5, fill: line.colour });
    }
    const listed = lines.filter((line) => !line.unlisted);
    this.legend.replaceChildren(...(listed.length > 16 ? [] : listed).map((line) => keyEntry(
      line.dash ? `repeating-linear-gradient(90deg, ${line.colour} 0 4px, white 4px 6px) 0 50% / 100% 2px no-repeat` : line.colour, line.name,
    )));
  }

  /** A line's height and tooltip at `x`. `inside` is false if the line does not reach that far. */
  read(line, x) {
    const { xs, ys } = line, i = xs.findLastIndex((value) => value <= x), between = i >= 0 && i < xs.length - 1;
    const share = between ? (x - xs[i]) / (xs[i + 1] - xs[i]) : 0, k = Math.max(0, line.dots && share > 0.5 ? i + 1 : i);
    const y = line.steps || line.dots || !between ? ys[k] : ys[i] + share * (ys[i + 1] - ys[i]), at = line.dots ? xs[k] : x;
    const text = `${line.name}\n${this.format(line.shown?.[k] ?? y ?? 0)} at ${figure(at)} ${this.unit}`;
    return { line, x: at, y, text, inside: between || line.dots };
  }

  /** The filled area under the pointer, or else the line that passes closest to it. */
  describe({ x, y, py }) {
    const readings = (this.lines ?? []).map((line) => this.read(line, x)).filter(({ inside }) => inside);
    const distance = (reading) => Math.abs(this.y(reading.y) - py);
    const area = readings.findLast((reading) => reading.line.fill && reading.y >= y);
    const [nearest] = readings.sort((a, b) => distance(a) - distance(b));
    return area?.text ?? (nearest && distance(nearest) < 30 && nearest.text);
  }

  /** Left and right move along a line. Up and down choose another line. */
  step(dx, dy) {
    const { lines, xs: [from, to], cursor } = this;
    if (!lines?.length) return null;
    const index = cursor ? (cursor.index + dy + lines.length) % lines.length : 0, line = lines[index];
    let x = clamp((cursor?.x ?? from) + dx * (to - from) / 40, line.xs[0], line.xs.at(-1));
    if (line.dots && cursor && dx) x = line.xs[line.xs.indexOf(this.read(line, cursor.x).x) + dx] ?? cursor.x;
    return { ...this.read(line, x), index };
  }
}
