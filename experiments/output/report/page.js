"use strict";
// Unpacks the report's data, draws its charts and sorts its tables. The menu at the top chooses the
// run that they all show. The charts of the cluster over time zoom together.

const LEAD = "#4477aa", FOLLOWER = "#ee8833";
const padded = ([from, to]) => [from, to + (to - from || 1) * 0.012];

async function unpack(script) {
  const bytes = Uint8Array.from(atob(script.textContent), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).json();
}

/** A click on a heading sorts by that column: by each cell's `data-value`, or else by its text. */
function sortable(table) {
  const headings = [...table.tHead.rows[0].cells], words = new Intl.Collator("en", { numeric: true });
  headings.forEach((heading, column) => heading.querySelector("button")?.addEventListener("click", () => {
    const numeric = !heading.classList.contains("text"), was = heading.getAttribute("aria-sort");
    const down = was ? was === "ascending" : numeric, value = (row) => Number(row.cells[column].dataset.value || -Infinity);
    const order = (a, b) => (numeric ? value(a) - value(b) || 0 : words.compare(a.cells[column].textContent, b.cells[column].textContent));
    headings.forEach((other) => other.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", down ? "descending" : "ascending");
    table.tBodies[0].append(...[...table.tBodies[0].rows].sort((a, b) => (down ? order(b, a) : order(a, b))));
  }));
}

/** Give each cell its column's heading. A narrow screen shows a row as a list of labelled values. */
function labelCells(table) {
  const [header, ...rows] = table.rows, headings = [...header.cells].map((cell) => cell.textContent.trim());
  for (const row of rows) {
    for (const cell of row.cells) if (cell.cellIndex && cell.colSpan === 1) cell.dataset.label = headings[cell.cellIndex];
  }
}

function prepareTables(parent) {
  parent.querySelectorAll("table.figures").forEach((table) => table.classList.add("rows"));
  parent.querySelectorAll("table.rows").forEach(labelCells);
  parent.querySelectorAll("table.sortable").forEach(sortable);
}

/** Fill a menu with [value, text] pairs, and keep its choice if that is still among them. */
function fillMenu(menu, options) {
  const chosen = menu.value;
  menu.replaceChildren(...options.map(([value, text]) => new Option(text, value, false, value === chosen)));
}

/** Repeat the last value, so that a step function has one value for each time. */
const closed = (steps) => [...steps, steps.at(-1)];

/** Areas of each kind of segment, stacked, with the tallest drawn first. */
function usageLines({ kinds }, usage) {
  const xs = usage.times, lines = [];
  let total = xs.map(() => 0);
  for (const [code, steps] of usage.kinds) {
    const shown = closed(steps);
    total = total.map((below, i) => below + shown[i]);
    lines.unshift({ ...kinds[code], xs, ys: total, shown, steps: true, fill: true });
  }
  if (usage.memory) lines.push({ name: "memory", colour: INK, xs, ys: closed(usage.memory), steps: true, width: 1.2 });
  if (usage.present) lines.push({ name: "vcores in the cluster", colour: MUTED, xs, ys: closed(usage.present), steps: true, dash: true });
  return lines;
}

/** Two stacked areas for each owner: what it used, and what it held without using it. */
function holdingLines({ times: xs, layers, capacity }, owner, unit) {
  const lines = [];
  let below = xs.map(() => 0);
  for (const { name, colour, pale, ...amounts } of layers[owner][unit]) {
    const used = closed(amounts.used), held = closed(amounts.held), area = { xs, steps: true, fill: true };
    const idle = held.map((amount, i) => Math.max(0, amount - used[i])), on = (values) => below.map((base, i) => base + values[i]);
    lines.unshift({ ...area, name, colour, ys: on(used), shown: used });
    lines.unshift({ ...area, name: `${name}, held but not used`, colour: pale, ys: below = on(held), shown: idle, unlisted: true });
  }
  const limit = capacity[unit];
  return limit ? [...lines, { name: "whole cluster", colour: MUTED, xs: [xs[0], xs.at(-1)], ys: [limit, limit], dash: true }] : lines;
}

function trailLines({ names, times: xs, lead, follower, limit }) {
  return [
    { name: `lead: ${names[0]}`, colour: LEAD, xs, ys: lead, width: 4 },
    { name: `follower: ${names[1]}`, colour: FOLLOWER, xs, ys: follower },
    ...(limit ? [{ name: "follower's limit", colour: INK, xs, ys: limit, width: 1.5, dash: true }] : []),
  ];
}

const extent = (lines) => padded([Math.min(...lines.map(({ xs }) => xs[0])), Math.max(...lines.map(({ xs }) => xs.at(-1)))]);

// Each of the next functions sets up a part of the page, and returns the function that draws it.

/** The timelines of the chosen run and of the baseline, and the charts that zoom with them. */
function timelines(report, contents, chosen) {
  const zoom = new Zoom(padded(report.span), (wasReset) => {
    if (wasReset) {
      stage = undefined;
      for (const gantt of gantts) gantt.rows = null;
    }
    draw();
  });
  const select = (number) => {
    const gantt = gantts[chosen().timeline], [from, to] = gantt.slowest[number].span, margin = (to - from) * 0.04;
    [stage, gantt.rows] = [number, null];
    zoom.set([from - margin, to + margin]);
  };
  const gantts = [...document.querySelectorAll(".gantt")].map((element, i) => new Gantt(element, contents[i], report, (number) => {
    if (number in gantts[chosen().timeline].slowest) select(number);
  }));
  const usage = new Lines(byId("usage"), 230, report.timeLabel);
  const holdings = new Lines(byId("holdings"), 300, report.timeLabel, { format: (value) => figure(Number(value.toFixed(3))) });
  let stage;

  function drawGantts() {
    const visible = [...new Set([chosen().timeline, report.baselineTimeline ?? chosen().timeline])].map((i) => gantts[i]);
    for (const gantt of gantts) {
      gantt.element.parentElement.hidden = !visible.includes(gantt);
      gantt.element.parentElement.style.order = 2 * visible.indexOf(gantt);  // the selection's text is between them
    }
    const narrow = byId("usage").clientWidth < 600, labels = visible.map((gantt) => (narrow ? gantt.shortLabels : gantt.labels));
    const wide = (label) => label.length + label.split("…").length - 1;  // an ellipsis takes two places
    const left = 12 + 7.2 * labels.flat().reduce((most, label) => Math.max(most, wide(label)), 11);
    visible.forEach((gantt, i) => gantt.draw(zoom.range, labels[i], left, stage));
    byId("selection").textContent = stage in visible[0].slowest ? visible[0].describeSlowest(stage) : "";
  }

  function drawHoldings(data) {
    fillMenu(byId("owner"), Object.keys(data.layers).map((name) => [name, name]));
    fillMenu(byId("resource"), Object.keys(data.layers.application).map((name) => [name, name]));
    const lines = holdingLines(data, byId("owner").value, byId("resource").value);
    holdings.draw(lines, zoom.range, [0, 1.04 * Math.max(...lines.flatMap(({ ys }) => ys)) || 1]);
    byId("shared-note").textContent = data.note;
  }

  function draw() {
    const run = chosen();
    drawGantts();
    usage.draw(usageLines(report, run.usage), zoom.range);
    byId("usage-note").textContent = run.usage.note;
    byId("shared").hidden = !run.holdings;
    if (run.holdings) drawHoldings(run.holdings);
  }

  for (const chart of [...gantts, usage, holdings]) chart.follow(zoom);
  byId("owner").onchange = byId("resource").onchange = draw;
  byId("reset").onclick = () => zoom.set();
  byId("closer").onclick = () => zoom.scale(0.5);
  byId("wider").onclick = () => zoom.scale(2);
  byId("earlier").onclick = () => zoom.shift(-0.5);
  byId("later").onclick = () => zoom.shift(0.5);
  byId("tables").onclick = ({ target }) => {
    const button = target.closest("[data-stage]");
    if (!button) return;
    select(Number(button.dataset.stage));
    byId("figures").scrollIntoView();
    gantts[chosen().timeline].element.focus({ preventScroll: true });
  };
  return draw;
}

function progress(report, chosen) {
  const [curves, trail] = ["curves", "trail"].map((id) => new Lines(byId(id), 280, report.timeLabel));
  let wanted;  // the edge that the reader chose, which is remembered even if a run does not show it
  const drawTrail = () => {
    const lines = trailLines(chosen().trails[byId("edge").selectedIndex]);
    trail.draw(lines, extent(lines));
  };
  byId("edge").onchange = () => {
    wanted = byId("edge").value;
    drawTrail();
  };
  return () => {
    const run = chosen(), width = run.curves.length > 16 ? 1.3 : 2;
    byId("all").hidden = !run.curves.length;
    byId("pair").hidden = !run.trails.length;
    byId("curves-note").textContent = run.curvesNote;
    fillMenu(byId("edge"), run.trails.map(({ key, names, kind }) => [key, `${names.map((name) => shorten(name, 40)).join(" → ")} (${kind})`]));
    if (run.trails.some(({ key }) => key === wanted)) byId("edge").value = wanted;
    if (run.curves.length) curves.draw(run.curves.map((curve) => ({ ...curve, width })), extent(run.curves));
    if (run.trails.length) drawTrail();
  };
}

function spread({ spreads }) {
  const chart = new Lines(byId("spread"), 260, "time from arrival (s)");
  const lines = spreads.map((line) => ({ ...line, xs: [0, ...line.xs], ys: [0, ...line.ys], steps: true }));
  return () => chart.draw(lines, extent(lines));
}

/** A chart of `size`: lines against the number of machines. */
function sizes(lines, i) {
  const chart = new Lines(byId(`sizes-${i}`), 260, lines[0].unit, { unit: lines[0].unit, format: figure, leastStep: 1 });
  return () => chart.draw(lines, [0, extent(lines)[1] * 1.03], [0, 1.05 * Math.max(...lines.flatMap(({ ys }) => ys)) || 1]);
}

async function main() {
  prepareTables(document);
  if (byId("overview")) {
    const [report, ...contents] = await Promise.all([byId("overview"), ...document.querySelectorAll(".packed")].map(unpack));
    const menu = byId("run"), chosen = () => report.runs[menu?.value ?? 0];
    const parts = [timelines(report, contents, chosen), progress(report, chosen), spread(report), ...report.sizes.map(sizes)];
    let width = document.body.clientWidth;
    // A hidden frame has no room for a chart, nor has a page for a moment while it is captured.
    const draw = () => document.body.clientWidth >= 240 && parts.forEach((part) => part());
    const showRun = () => {
      byId("tables").innerHTML = chosen().tables;  // HTML from our template, with every name escaped
      prepareTables(byId("tables"));
      draw();
    };
    if (menu) {
      menu.onchange = showRun;
      showRun();  // a browser may restore the menu's choice when the page is reloaded
    } else {
      draw();
    }
    new ResizeObserver(() => {
      if (width !== document.body.clientWidth) draw();
      width = document.body.clientWidth;
    }).observe(document.body);
  }
  document.body.dataset.drawn = "true";
}

main().catch((error) => {
  byId("trouble").hidden = false;
  throw error;
});
