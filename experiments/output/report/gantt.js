"use strict";
// The timeline: the critical path above a Gantt chart whose row r spans r to r + 1. Bars go on a
// canvas, which takes hundreds of thousands; all text goes in the SVG above it.

const MAX_LABELS = 200, PATH_HEIGHT = 22;

/** A fill of `colour` with white stripes, which tells a kind of segment without its colour. */
function striped(context, colour, lean) {
  const tile = new OffscreenCanvas(6, 6), pen = tile.getContext("2d");
  pen.fillStyle = colour;
  pen.fillRect(0, 0, 6, 6);
  pen.strokeStyle = "#fff9";
  pen.stroke(new Path2D(lean > 0 ? "M0 6L6 0" : "M0 0L6 6"));
  return context.createPattern(tile, "repeat");
}

const readableOn = (hex) => (
  [0.3, 0.59, 0.11].reduce((sum, weight, i) => sum + weight * parseInt(hex.substr(1 + 2 * i, 2), 16), 0) > 148 ? INK : "white"
);

const period = (start, length) => `${figure(start, length)} s to ${figure(start + length, length)} s (${figure(length)} s)`;

/** A task is named by its index in the log, if it comes from one. */
const taskName = (task, recorded) => (recorded ? `task index ${recorded[0]}` : `task ${task}`);

class Gantt extends Chart {
  /** `content` has either every bar (`segments`) or a summary (`cells`). A click on a stage calls `select`. */
  constructor(element, content, report, select) {
    const wanted = content.machines.length * (14 + 17 * content.lanes), most = report.runs.length > 1 ? 280 : 560;
    super(element, 84 + clamp(wanted, 60, most), report.timeLabel);
    Object.assign(this, content, { report, select, top: 10 + PATH_HEIGHT + 8 });
    this.canvas = element.insertAdjacentElement("afterbegin", document.createElement("canvas"));
  }

  choosesRows(event) { return event.shiftKey; }

  /** `stage` is the selected stage, if there is one. */
  draw(times, labels, left, stage) {
    const [first, last] = this.rows || [0, this.machines.length], { canvas } = this;
    Object.assign(this, { left, selected: stage });
    const layer = this.axes(times, [last, first]), pen = canvas.getContext("2d");
    Object.assign(canvas, { width: this.element.clientWidth * devicePixelRatio, height: this.height * devicePixelRatio });
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.clip(new Path2D(`M${left} ${this.top}H${this.right}V${this.bottom}H${left}z`));
    this.drawMachines(pen, labels, first, last);
    if (this.segments) this.drawBars(pen, layer); else this.drawCells(pen);
    this.drawPath(layer);
    if (this.bound) {
      add(layer, "path", { d: `M${this.x(this.bound)} ${this.top - 4}V${this.bottom}`, stroke: INK, "stroke-width": 1.5, "stroke-dasharray": "5 4" });
    }
  }

  /** The pixels of a rectangle, cut to the view: left, top, width and height. */
  box(start, end, top, bottom) {
    const x = Math.max(this.left, this.x(start)), y = Math.max(this.top, this.y(top));
    return [x, y, Math.min(this.right, this.x(end)) - x, Math.min(this.bottom, this.y(bottom)) - y];
  }

  drawMachines(pen, labels, first, last) {
    const step = Math.ceil(16 * (last - first) / (this.bottom - this.top));
    pen.fillStyle = "#f3f5f7";
    for (let row = Math.ceil(Math.floor(first) / step) * step; row < last; row += step) {
      const box = this.box(...this.xs, row + 0.06, row + 0.94);
      if (step === 1) pen.fillRect(...box);
      if (step > 1 || box[3] > 8) {
        add(this.svg, "text", { x: this.left - 8, y: box[1] + box[3] / 2 + 4, "text-anchor": "end", class: "machine" }, labels[row]);
      }
    }
    pen.fillStyle = striped(pen, "#dde1e6", -1);
    for (const [row, start, end] of this.absences) {
      const box = this.box(start, end, row + 0.06, row + 0.94);
      if (box[2] > 0 && box[3] > 0) pen.fillRect(...box);
    }
  }

  /** The longest form of a stage's name that fits in `width` pixels. */
  label(stage, width) {
    const { applications, stages } = this.report, own = stages[stage];
    const names = [own, own.replace(/^stage /, ""), shorten(own, 24), shorten(own, 12)];
    if (applications[0] !== applications.at(-1)) names.unshift(`${applications[stage]} / ${own}`);
    return names.find((name) => 6.2 * name.length + 6 < width);
  }

  write(layer, stage, [x, y, width, height]) {
    const text = height > 11 && this.label(stage, width), { shades, shadeOf } = this.report;
    const place = { x: x + width / 2, y: y + height / 2 + 4, "text-anchor": "middle", class: "stage" };
    return text && add(layer, "text", { ...place, style: `fill: ${readableOn(shades[shadeOf[stage]])}` }, text);
  }

  drawBars(pen, layer) {
    const s = this.segments, { kinds, shades, shadeOf } = this.report;
    const fills = kinds.map(({ colour }, code) => code && striped(pen, colour, code % 2 ? 1 : -1));
    const { selected } = this, slowest = this.slowest[selected]?.task;
    let labels = 0;
    for (let i = 0; i < s.start.length && s.start[i] < this.xs[1]; i++) {
      const top = s.row[i] + s.top[i], box = this.box(s.start[i], s.start[i] + s.length[i], top, top + s.height[i]);
      const [x, y, width, height] = box;
      if (width <= 0 || height <= 0) continue;
      const faded = selected !== undefined && s.stage[i] !== selected;
      pen.globalAlpha = faded ? 0.25 : 1;
      pen.fillStyle = fills[s.kind[i]] || shades[shadeOf[s.stage[i]]];
      // A gap separates large bars. A thin bar is widened, or it would be invisible.
      pen.fillRect(x, y, width > 4 ? width - 0.7 : width + 0.4, height > 4 ? height - 0.7 : height + 0.4);
      if (!faded && s.task[i] === slowest && labels < 2 * MAX_LABELS) {
        add(layer, "rect", { x, y, width, height, class: "slowest" });
        labels++;
      }
      if (!faded && !s.kind[i] && labels < MAX_LABELS && width > 12 && this.write(layer, s.stage[i], box)) labels++;
    }
  }

  drawCells(pen) {
    const { times: [from, to], rowsEach, shade, level } = this.cells, step = (to - from) / level[0].length;
    level.forEach((levels, group) => levels.forEach((held, i) => {
      const [x, y, width, height] = this.box(from + i * step, from + (i + 1) * step, group * rowsEach, (group + 1) * rowsEach);
      if (!held || width <= 0 || height <= 0) return;
      pen.globalAlpha = 0.12 + 0.88 * held / this.report.levels;
      pen.fillStyle = this.report.shades[shade[group][i]];
      pen.fillRect(Math.round(x), Math.round(y), Math.round(x + width) - Math.round(x), Math.round(y + height) - Math.round(y));
    }));
  }

  drawPath(layer) {
    const { shades, shadeOf } = this.report, y = 10;
    if (!this.path.length) return;
    add(this.svg, "text", { x: this.left - 8, y: y + 15, "text-anchor": "end", class: "path" }, "critical path");
    add(layer, "path", { d: `M${this.x(this.path[0][1])} ${y + PATH_HEIGHT / 2}H${this.x(this.path.at(-1)[3])}`, stroke: INK });
    for (const [stage, , ready, until] of this.path) {
      const [x, , width] = this.box(ready, until, 0, 0);
      if (width <= 0) continue;
      add(layer, "rect", { x, y, width, height: PATH_HEIGHT, fill: shades[shadeOf[stage]], stroke: INK, "stroke-width": width > 3 ? 1 : 0.2 });
      this.write(layer, stage, [x, y, width, PATH_HEIGHT]);
    }
  }

  name(stage) {
    const { applications, stages, stageLabels } = this.report;
    return `${applications[stage]} / ${stages[stage]}${stageLabels[stage] && ` (${stageLabels[stage]})`}`;
  }

  linkAt(x) { return this.path.find(([, since, , until]) => since <= x && x < until); }

  /** The position of the bar at a point, or -1. */
  barAt(x, y) {
    const s = this.segments;
    return s ? s.start.findIndex((start, i) => (
      start <= x && x < start + s.length[i] && s.row[i] + s.top[i] <= y && y < s.row[i] + s.top[i] + s.height[i]
    )) : -1;
  }

  describe({ x, y, above }) {
    if (above) {
      const [stage, since, ready, until] = this.linkAt(x) ?? [];
      if (stage === undefined) return "";
      return x < ready ? `before ${this.name(stage)} was ready\n${period(since, ready - since)}` : `${this.name(stage)}\n${period(ready, until - ready)}`;
    }
    const machine = this.machines[Math.floor(y)];
    if (this.cells) {
      const { times: [from, to], rowsEach, level } = this.cells, row = level[Math.floor(y / rowsEach)], { levels } = this.report;
      const held = row?.[Math.floor((x - from) / (to - from) * row.length)];
      return held ? `${machine}${rowsEach > 1 ? " and its neighbours" : ""}\n${percent((held - 1) / levels)} to ${percent(held / levels)} of vcores held` : machine;
    }
    const i = this.barAt(x, y);
    return i < 0 ? machine : this.describeBar(i);
  }

  describeBar(i) {
    const s = this.segments, size = this.report.vcores[s.stage[i]], recorded = s.recorded[i];
    const attempt = s.attempt[i] ? `, attempt ${s.attempt[i]}` : "";
    return [
      `${this.name(s.stage[i])}, ${taskName(s.task[i], recorded)}${attempt}`,
      `simulated: ${this.report.kinds[s.kind[i]].name} on ${this.machines[s.row[i]]}, ${size} vcore${size === 1 ? "" : "s"}`,
      period(s.start[i], s.length[i]),
      ...(recorded?.[1] ? [`in the log it ran on ${recorded[1]}`] : []),
    ].join("\n");
  }

  /** A sentence about a stage's slowest task. */
  describeSlowest(stage) {
    const { task, seconds, recorded } = this.slowest[stage];
    const outlined = this.segments ? " It is outlined in the chart." : "", host = recorded?.[1] ? ` In the log it ran on ${recorded[1]}.` : "";
    return `The slowest task of ${this.name(stage)} is ${taskName(task, recorded)}, with ${figure(seconds)} s.${host}${outlined}`;
  }

  /** A tap on a bar only shows its tooltip, because a finger cannot point without clicking. */
  activate({ x, y, above }, byTouch) {
    const stage = above ? this.linkAt(x)?.[0] : !byTouch && this.segments?.stage[this.barAt(x, y)];
    if (stage in this.slowest) this.select(stage);
  }

  /** Left and right move between the bars of one machine. Up and down choose another machine. */
  step(dx, dy) {
    const { cursor, segments: s, xs: [from, to] } = this, time = cursor?.x ?? from;
    const row = cursor ? clamp(Math.floor(cursor.y) + dy, 0, this.machines.length - 1) : 0;
    const bars = s ? s.row.flatMap((own, i) => (own === row ? [i] : [])) : [];
    if (this.rows) {
      this.rows = null;
      this.zoom.set(this.zoom.range);
    }
    if (!bars.length) {
      const point = { x: clamp(time + dx * (to - from) / 40, ...this.zoom.whole), y: row + 0.5 };
      return { ...point, text: this.describe(point) };
    }
    const next = bars.includes(cursor?.bar) ? bars[bars.indexOf(cursor.bar) + dx] ?? cursor.bar : undefined;
    const bar = next ?? bars.find((i) => s.start[i] + s.length[i] > time) ?? bars.at(-1);
    return { bar, x: s.start[bar] + s.length[bar] / 2, y: row + s.top[bar] + s.height[bar] / 2, text: this.describeBar(bar) };
  }
}
