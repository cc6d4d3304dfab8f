// Draws the figures of `pages.to_chart` with BokehJS, in the reports and in `fadeloop explore`.
"use strict";

const PIXELS_A_POINT = 1.4;
const REACH_PIXELS = 24; // how near to a point the pointer must come
const LONE_PIXELS = 28; // the length of a line that has only one point
// For each marker of `pens.py`, its outline in the legend, within 1 of its centre.
const OUTLINES = {
  circle: "M1 0A1 1 0 1 1 -1 0A1 1 0 1 1 1 0",
  square: "M-1 -1H1V1H-1Z",
  triangle: "M0 -1.15L1 .58H-1Z",
  right: "M1.15 0L-.58 1V-1Z",
  left: "M-1.15 0L.58 1V-1Z",
  diamond: "M0 -1L.67 0L0 1L-.67 0Z",
  star: "M0 -1L.22 -.31H.95L.36 .12L.59 .81L0 .38L-.59 .81L-.36 .12L-.95 -.31H-.22Z",
  plus: "M-.37 -1H.37V-.37H1V.37H.37V1H-.37V.37H-1V-.37H-.37Z",
  x: "M-.7 -.7L.7 .7M-.7 .7L.7 -.7",
  cross: "M0 -1V1M-1 0H1",
  y: "M0 1V0L-.87 -.5M0 0L.87 -.5",
  asterisk: "M0 -1V1M-1 0H1M-.7 -.7L.7 .7M-.7 .7L.7 -.7",
};
const TURNED = {
  right: { marker: "triangle", angle: -Math.PI / 2 },
  left: { marker: "triangle", angle: Math.PI / 2 },
};

/** An element with those properties and children. Strings stay text. */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** A series' pen is its own, and outlasts a change of its name. */
const identity = (series) => JSON.stringify(series.pen);

class Chart {
  constructor(holder) {
    this.holder = holder;
    this.hidden = new Set();
    holder.chart = this;
  }

  get shown() {
    return this.figure.series.filter((series) => !this.hidden.has(identity(series)));
  }

  /** New numbers for the same curves keep the zoom. Hidden curves stay hidden in any case. */
  async show(figure) {
    const keys = figure.series.map((series) => [series.name, series.pen]);
    const outline = JSON.stringify([figure.title, figure.notice, keys]);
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
    this.view = undefined;
    this.plot = emptyPlot(figure);
    this.sources = figure.series.map(
      (series) => new Bokeh.ColumnDataSource({ data: columns(figure, series) }),
    );
    const curves = [];
    const widestFirst = [...figure.series.entries()].sort(
      ([, a], [, b]) => b.pen.width - a.pen.width,
    );
    for (const [i, series] of widestFirst) {
      curves[i] = addCurve(this.plot, series, this.sources[i]);
    }
    if (figure.notice) this.plot.add_layout(notice(figure.notice));
    const canvas = element("div", { className: "canvas", role: "img", ariaLabel: figure.title });
    this.holder.replaceChildren(canvas);
    if (!figure.square) this.holder.append(this.legend(curves), ...this.readout(canvas));
    this.view = await Bokeh.Plotting.show(this.plot, canvas);
  }

  /** The legend is HTML, which wraps on a narrow screen and works from the keyboard. */
  legend(curves) {
    const rows = new Map();
    this.figure.series.forEach((series, i) => {
      const { group, label, pen } = series;
      const box = element("input", { type: "checkbox" });
      box.checked = !this.hidden.has(identity(series));
      box.onchange = () => {
        this.hidden[box.checked ? "delete" : "add"](identity(series));
        for (const renderer of curves[i]) renderer.visible = box.checked;
      };
      box.onchange();
      if (!rows.has(group)) {
        const heading = group ? [element("b", {}, group)] : [];
        rows.set(group, element("div", { role: "group", ariaLabel: group }, ...heading));
      }
      rows.get(group).append(element("label", {}, box, swatch(pen), label));
    });
    return element("div", { className: "legend" }, ...rows.values());
  }

  /** The values under the pointer. They go below the plot, where they cover no curve.
   *
   * Bokeh's own tool would stop drawing the curve's line, and would lay one point's box over
   * another's.
   */
  readout(canvas) {
    const box = element("div", { className: "readout", role: "status", hidden: true });
    const ring = element("div", { className: "ring", hidden: true });
    const point = (event) => {
      const { left, top, height } = canvas.getBoundingClientRect();
      const found = this.pointsNear(event.clientX - left, event.clientY - top);
      box.hidden = ring.hidden = !found.length;
      if (!found.length) return;
      box.replaceChildren(...found.map(({ series, i }) => reading(this.figure, series, i)));
      // On a short screen the plot's lower edge may be out of sight.
      box.style.top = `${Math.min(height, innerHeight - top - box.offsetHeight)}px`;
      Object.assign(ring.style, { left: `${found[0].x}px`, top: `${found[0].y}px` });
    };
    for (const name of ["pointermove", "pointerdown"]) canvas.addEventListener(name, point, true);
    canvas.onpointerleave = ({ pointerType }) => {
      if (pointerType !== "touch") box.hidden = ring.hidden = true;
    };
    return [box, ring];
  }

  /** The nearest point, and then any others that lie on it. */
  pointsNear(pointerX, pointerY) {
    const frame = this.view?.frame;
    if (!frame) return [];
    const near = this.shown.flatMap((series) => {
      const { anchor } = this.sources[this.figure.series.indexOf(series)].data;
      const points = series.x.map((value, i) => {
        const [x, y] = [frame.x_scale.compute(value), frame.y_scale.compute(anchor[i])];
        return { series, i, x, y, distance: Math.hypot(x - pointerX, y - pointerY) };
      });
      return points
        .filter(({ x, y, distance }) => distance < REACH_PIXELS && frame.bbox.contains(x, y))
        .sort((a, b) => a.distance - b.distance)
        .slice(0, 1);
    });
    near.sort((a, b) => a.distance - b.distance);
    return near.filter(({ x, y }) => Math.hypot(x - near[0].x, y - near[0].y) < 3);
  }
}

/** Such as "SNR = 10 dB". An axis's label gives any unit last, after a comma. */
function labelled(label, value) {
  const [, quantity, unit] = label.match(/^(.+), (\S+(?: a \S+)?)$/) ?? [];
  return unit ? `${quantity} = ${value} ${unit}` : `${label} = ${value}`;
}

function reading(figure, { name, pen, x, y, low, high }, i) {
  const short = (value) =>
    value && Math.abs(value) < 0.01 ? value.toExponential(2) : `${+value?.toPrecision(4)}`;
  const interval = high[i] == null ? "" : ` (${short(low[i])} to ${short(high[i])})`;
  const place = labelled(figure.x_label, figure.x_names[x[i]] ?? short(x[i]));
  const value = ` at ${place}: ${labelled(figure.y_label, short(y[i]))}${interval}`;
  return element("div", {}, swatch(pen), element("span", {}, element("b", {}, name), value));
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
  plot.toolbar.active_scroll = null; // or after a click on the plot the wheel would not scroll
  // A bar that is only as wide as its tools puts the last of them, Reset, away in a menu.
  plot.toolbar.stylesheets = [":host { min-width: 10rem; translate: -1rem; }"];
  // On a touch screen a drag must scroll the page, until a tool is picked.
  const touch = matchMedia("(pointer: coarse)").matches;
  plot.toolbar.active_drag = (!touch && plot.toolbar.tools[0]) || null;
  for (const axis of [...plot.below, ...plot.left]) {
    axis.major_label_text_font_size = axis.axis_label_text_font_size = "13px";
    axis.axis_label_text_font_style = "normal";
    if (figure.square) axis.ticker = new Bokeh.FixedTicker({ ticks: [-1, 0, 1] });
  }
  if (figure.log_x) tickEachDecadeAlike(plot.below[0]);
  if (figure.log_y) tickEachDecadeAlike(plot.left[0]);
  if (figure.x_names.length) {
    plot.below[0].ticker = new Bokeh.FixedTicker({ ticks: [...figure.x_names.keys()] });
    plot.below[0].major_label_overrides = new Map(figure.x_names.entries());
  }
  return plot;
}

/** Under two decades Bokeh spaces its ticks linearly, which leaves the lower decade with none. */
function tickEachDecadeAlike({ ticker, formatter: { basic_formatter: plain } }) {
  const padded = plain.doFormat.bind(plain); // which writes 2e-3 as 2.000e-3
  plain.doFormat = (...given) => padded(...given).map((label) => label.replace(/\.?0+e/, "e"));
  const usual = ticker.get_ticks_no_defaults.bind(ticker);
  ticker.get_ticks_no_defaults = (low, high, ...rest) => {
    if (!(high / low >= 10 && high / low < 100)) return usual(low, high, ...rest);
    const first = Math.floor(Math.log10(low));
    const multiples = (digits) =>
      [first, first + 1, first + 2]
        .flatMap((exponent) => digits.map((digit) => Number(`${digit}e${exponent}`)))
        .filter((tick) => low <= tick && tick <= high);
    return { major: multiples([1, 2, 5]), minor: multiples([3, 4, 6, 7, 8, 9]) };
  };
}

function notice(text) {
  const corner = { x: 8, y: 6, x_units: "screen", y_units: "screen", text_baseline: "bottom" };
  return new Bokeh.Label({ text, text_font_size: "13px", text_color: "#1d2329", ...corner });
}

function columns(figure, { x, y, low, high, cut }) {
  const drawn = y.map((value) => (value === null || (figure.log_y && value <= 0) ? NaN : value));
  const known = (i) => !Number.isNaN(drawn[i]);
  const anchor = x.map((_, i) => (known(i) ? y[i] : (high[i] ?? NaN)));
  // An interval from a handful of errors reaches down for decades; show the first two.
  const floor = (i) => (figure.log_y ? y[i] / 100 : -Infinity);
  return {
    x,
    y: drawn,
    anchor,
    low: x.map((_, i) => (known(i) ? Math.max(low[i] ?? NaN, floor(i)) : NaN)),
    high: x.map((_, i) => (known(i) ? (high[i] ?? NaN) : NaN)),
    bound: x.map((_, i) => (known(i) ? NaN : anchor[i])),
    cut: x.map((value, i) => (cut.includes(value) ? anchor[i] : NaN)),
    lone: drawn.map((value) => (x.length === 1 ? value : NaN)),
  };
}

/** Gives the curve's renderers. */
function addCurve(plot, { style, pen, high, cut }, source) {
  const along = (field) => ({ source, color: pen.colour, x: { field: "x" }, y: { field } });
  const stroke = {
    line_width: PIXELS_A_POINT * pen.width,
    line_dash: pen.dashes.map((length) => Math.round(PIXELS_A_POINT * length)),
  };
  const renderers = pen.width ? [plot.line({ ...along("y"), ...stroke })] : [];
  if (pen.marker) {
    const shape = TURNED[pen.marker] ?? { marker: pen.marker };
    const fill = pen.is_hollow ? { fill_color: null } : {};
    const faint = style === "cloud" ? { line_color: null, fill_alpha: 0.5 } : {};
    const size = PIXELS_A_POINT * pen.size;
    renderers.push(plot.scatter({ ...along("y"), size, ...shape, ...fill, ...faint }));
  } else {
    // A line through one point would not show.
    const dash = { marker: "dash", size: LONE_PIXELS, line_dash: { value: stroke.line_dash } };
    renderers.push(plot.scatter({ ...along("lone"), ...stroke, ...dash }));
  }
  if (high.length) {
    const x = { field: "x" };
    const ends = { x0: x, x1: x, y0: { field: "low" }, y1: { field: "high" } };
    renderers.push(
      plot.segment({ source, color: pen.colour, line_width: 2, line_alpha: 0.45, ...ends }),
      plot.scatter({ ...along("bound"), marker: "inverted_triangle", size: 9, fill_color: null }),
    );
  }
  if (cut.length) {
    const cross = { marker: "x", color: "black", size: 17, line_width: 2 };
    renderers.push(plot.scatter({ ...along("cut"), ...cross }));
  }
  return renderers;
}

/** A sample of the pen, drawn at twice its size so that it is sharp on any screen. */
function swatch({ colour, width, dashes, marker, size, is_hollow }) {
  const canvas = element("canvas", { className: "swatch", width: 88, height: 40 });
  const context = canvas.getContext("2d");
  const scale = 2 * PIXELS_A_POINT;
  Object.assign(context, { strokeStyle: colour, fillStyle: colour, lineWidth: scale * width });
  context.setLineDash(dashes.map((length) => scale * length));
  if (width) context.stroke(new Path2D("M0 20H88"));
  if (marker) {
    const radius = (scale * size) / 2;
    const outline = new Path2D(OUTLINES[marker]);
    context.setTransform(radius, 0, 0, radius, 44, 20);
    context.setLineDash([]);
    context.lineWidth = 2.2 / radius;
    if (!is_hollow) context.fill(outline);
    context.stroke(outline);
  }
  return canvas;
}

/** A table that is too wide for the screen becomes a list, with each heading by its value. */
function foldTables() {
  for (const table of document.querySelectorAll(".scroll table")) {
    table.classList.remove("folded");
    if (table.offsetWidth <= table.parentElement.clientWidth + 1) continue;
    table.classList.add("folded");
    for (const cell of table.querySelectorAll("td:not(:empty, :has(.heading))")) {
      // A copy of the heading's nodes, since its text alone would lose a superscript.
      const heading = table.tHead.rows[0].cells[cell.cellIndex].cloneNode(true);
      cell.prepend(element("span", { className: "heading" }, ...heading.childNodes));
    }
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
