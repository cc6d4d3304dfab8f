// Draws the figures of `pages.to_chart` with BokehJS, in the reports and in `fadeloop explore`.
"use strict";

const MARKERS = {
  curve: { marker: "circle", size: 5 },
  cloud: { marker: "circle", size: 2, line_color: null, fill_alpha: 0.5 },
  rings: { marker: "circle", size: 11, fill_color: null },
  crosses: { marker: "x", size: 11 },
  squares: { marker: "square", size: 15, fill_color: null },
};
const SIGNS = { rings: "○", crosses: "×", squares: "□" };
const LINES = ["curve", "line", "reference"];
// Narrow enough to fit beside any point on a phone. Bokeh escapes the fields.
const TOOLTIP = `<div style="max-width: 34vw; overflow-wrap: anywhere">
  <b>@label</b><br>at @place: @value</div>`;

/** An element with those properties and children. Strings stay text. */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

class Chart {
  constructor(holder) {
    this.holder = holder;
    this.hidden = new Set();
    holder.chart = this;
  }

  /** New numbers for the same curves keep the zoom. Hidden curves stay hidden in any case. */
  async show(figure) {
    const pens = figure.series.map((series) => [series.label, series.colour, series.dashes]);
    const outline = JSON.stringify([figure.title, pens]);
    const before = this.figure;
    this.figure = figure;
    if (outline === this.outline) {
      figure.series.forEach((series, i) => {
        if (JSON.stringify(series) === JSON.stringify(before.series[i])) return;
        this.sources[i].data = columns(figure, series);
      });
      return;
    }
    this.outline = outline;
    this.view?.remove();
    this.plot = emptyPlot(figure);
    this.sources = figure.series.map(
      (series) => new Bokeh.ColumnDataSource({ data: columns(figure, series) }),
    );
    const curves = [];
    const widestFirst = [...figure.series.entries()].sort(([, a], [, b]) => b.width - a.width);
    for (const [i, series] of widestFirst) {
      curves[i] = addCurve(this.plot, series, this.sources[i]);
    }
    const canvas = element("div", { className: "canvas", role: "img", ariaLabel: figure.title });
    this.holder.replaceChildren(canvas);
    if (!figure.square) {
      const renderers = curves.map(([first]) => first);
      this.plot.add_tools(new Bokeh.HoverTool({ tooltips: TOOLTIP, renderers }));
      const keys = figure.series.map((series, i) => this.key(series, curves[i]));
      this.holder.append(element("div", { className: "legend" }, ...keys));
    }
    this.view = await Bokeh.Plotting.show(this.plot, canvas);
  }

  /** The legend is HTML, which wraps on a narrow screen and works from the keyboard. */
  key(series, renderers) {
    const box = element("input", { type: "checkbox", checked: !this.hidden.has(series.label) });
    box.onchange = () => {
      this.hidden[box.checked ? "delete" : "add"](series.label);
      for (const renderer of renderers) renderer.visible = box.checked;
    };
    box.onchange();
    return element("label", {}, box, swatch(series), series.label);
  }
}

function emptyPlot(figure) {
  const range = () =>
    figure.square
      ? new Bokeh.Range1d({ start: -figure.square, end: figure.square })
      : new Bokeh.DataRange1d({ only_visible: true });
  const plot = Bokeh.Plotting.figure({
    sizing_mode: "stretch_both",
    x_range: range(),
    y_range: range(),
    x_axis_type: figure.log_x ? "log" : "linear",
    y_axis_type: figure.log_y ? "log" : "linear",
    x_axis_label: figure.x_label,
    y_axis_label: figure.y_label,
    tools: figure.square ? [] : ["box_zoom", "pan", "wheel_zoom", "reset"],
    toolbar_location: figure.square ? null : "above",
  });
  plot.toolbar.logo = null;
  // On a touch screen a drag must scroll the page, until a tool is picked.
  const touch = matchMedia("(pointer: coarse)").matches;
  plot.toolbar.active_drag = (!touch && plot.toolbar.tools[0]) || null;
  for (const axis of [...plot.below, ...plot.left]) {
    axis.major_label_text_font_size = axis.axis_label_text_font_size = "13px";
    axis.axis_label_text_font_style = "normal";
    if (figure.square) axis.ticker = new Bokeh.FixedTicker({ ticks: [-1, 0, 1] });
  }
  if (figure.x_names.length) {
    plot.below[0].ticker = new Bokeh.FixedTicker({ ticks: [...figure.x_names.keys()] });
    plot.below[0].major_label_overrides = new Map(figure.x_names.entries());
  }
  return plot;
}

function columns(figure, { label, x, y, low, high }) {
  const drawn = y.map((value) => (value === null || (figure.log_y && value <= 0) ? NaN : value));
  const known = (i) => !Number.isNaN(drawn[i]);
  const short = (value) =>
    value && Math.abs(value) < 0.01 ? value.toExponential(2) : `${+value?.toPrecision(4)}`;
  const interval = (i) => (high[i] == null ? "" : ` (${short(low[i])} to ${short(high[i])})`);
  // An interval from a handful of errors reaches down for decades; show the first two.
  const floor = (i) => (figure.log_y ? y[i] / 100 : -Infinity);
  return {
    x,
    y: drawn,
    low: x.map((_, i) => (known(i) ? Math.max(low[i] ?? NaN, floor(i)) : NaN)),
    high: x.map((_, i) => (known(i) ? (high[i] ?? NaN) : NaN)),
    bound: x.map((_, i) => (known(i) ? NaN : (high[i] ?? NaN))),
    anchor: x.map((_, i) => (known(i) ? y[i] : (high[i] ?? NaN))),
    lone: x.map(() => (x.length === 1 ? 18 : NaN)),
    label: x.map(() => label),
    place: x.map((value) => figure.x_names[value] ?? short(value)),
    value: y.map((value, i) => short(value) + interval(i)),
  };
}

/** Gives the curve's renderers. The first is unseen, and is what the pointer finds. */
function addCurve(plot, { style, colour: color, width, dashes, high }, source) {
  const [x, y] = [{ field: "x" }, { field: "y" }];
  const renderers = [plot.scatter({ source, x, y: { field: "anchor" }, size: 12, alpha: 0 })];
  if (LINES.includes(style)) {
    const line_dash = dashes.map((length) => Math.round(1.5 * length));
    renderers.push(plot.line({ source, x, y, color, line_width: 1.3 * width, line_dash }));
  }
  // A line through one point would not show.
  const marker = MARKERS[style] ?? { marker: "dash", size: { field: "lone" } };
  renderers.push(plot.scatter({ source, x, y, color, ...marker }));
  if (high.length) {
    const ends = { x0: x, x1: x, y0: { field: "low" }, y1: { field: "high" } };
    const bound = { y: { field: "bound" }, marker: "inverted_triangle", size: 9, fill_color: null };
    renderers.push(
      plot.segment({ source, color, line_width: 2, line_alpha: 0.45, ...ends }),
      plot.scatter({ source, x, color, ...bound }),
    );
  }
  return renderers;
}

function swatch({ style, colour, width, dashes }) {
  const canvas = element("canvas", { width: 56, height: 28 });
  const pen = canvas.getContext("2d");
  Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: 3 * width });
  Object.assign(pen, { font: "30px sans-serif", textAlign: "center" });
  pen.setLineDash(dashes.map((length) => 3 * length));
  if (style in SIGNS) pen.fillText(SIGNS[style], 28, 24);
  else pen.stroke(new Path2D("M0 14H56"));
  return canvas;
}

/** A table that is too wide for the screen becomes a list, with each heading by its value. */
function foldTables() {
  for (const table of document.querySelectorAll(".scroll table")) {
    const headings = [...(table.tHead?.rows[0].cells ?? [])].map((cell) => cell.textContent);
    for (const cell of table.querySelectorAll("td")) {
      cell.dataset.heading = headings[cell.cellIndex];
    }
    table.classList.remove("folded");
    table.classList.toggle("folded", table.offsetWidth > table.parentElement.clientWidth + 1);
  }
}

addEventListener("resize", foldTables);
addEventListener("toggle", foldTables, true);
addEventListener("DOMContentLoaded", async () => {
  foldTables();
  for (const data of document.querySelectorAll(".chart > script")) {
    await new Chart(data.parentElement).show(JSON.parse(data.textContent));
  }
});
