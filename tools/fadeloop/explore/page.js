// The list of runs and the figures. `Chart` comes from charts.js, and `Form` from form.js.
"use strict";

const BUSY_POLL_MS = 250;
const IDLE_POLL_MS = 1500;
const PATIENCE_MS = 60_000;
const NO_ANSWER = "No answer from fadeloop explore. Is it still running? This page keeps trying.";

let form;
let seen = ""; // the revision that is on the screen
let isBusy = false;
let awaited; // the run that this page began, whose failure belongs beside a field
let queue = Promise.resolve();
let timer;

class NoAnswer extends Error {}

/** Gives the answer's JSON, or a file. */
async function ask(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" } };
  const options = body && { ...post, body: JSON.stringify(body) };
  let answer, content;
  try {
    answer = await fetch(path, { ...options, signal: AbortSignal.timeout(PATIENCE_MS) });
    const isJson = answer.headers.get("Content-Type") === "application/json";
    content = await (isJson ? answer.json() : answer.blob());
  } catch {
    throw new NoAnswer(NO_ANSWER);
  }
  if (!answer.ok) throw new NoAnswer(content.message ?? NO_ANSWER);
  return content;
}

/** Do that, and then bring the page up to date. One at a time, or two would draw at once. */
function act(action) {
  queue = queue.then(async () => {
    clearTimeout(timer);
    let refusal;
    try {
      refusal = await action?.();
    } catch (error) {
      refusal = { message: `That was not done. ${error.message}` };
    }
    try {
      await refresh();
      byId("banner").hidden = true;
    } catch (error) {
      if (!(error instanceof NoAnswer)) console.error(error);
      setText(byId("banner"), error.message);
      byId("banner").hidden = false;
    }
    timer = setTimeout(act, isBusy ? BUSY_POLL_MS : IDLE_POLL_MS);
    if (refusal?.message) form?.showError(refusal); // after the form has been drawn afresh
  });
}

/** An action on one run. It draws the list again even if it is refused. */
function actOn(path, number) {
  act(() => {
    seen = "";
    form.clearErrors();
    return ask(path, { number });
  });
}

async function refresh() {
  if (!form) {
    const typed = await ask("form");
    Object.assign(byId("folder"), { textContent: typed.folder.given, title: typed.folder.whole });
    form = new Form(typed, keepForm);
  }
  const { scenario } = form;
  form.show(scenario, await ask(`offer?${new URLSearchParams({ scenario })}`));
  const view = await ask(`runs?seen=${seen}`);
  if (view.revision) {
    await showView(view);
    seen = view.revision;
  }
  byId("run").disabled = isBusy || !form.isReady;
}

let isFormKept = true;

/** Keys that are typed while one request waits all go with it. */
function keepForm() {
  if (!isFormKept) return;
  isFormKept = false;
  act(() => {
    isFormKept = true;
    return ask("form", form.typed);
  });
}

async function showView({ runs, curves, details, warnings }) {
  const busy = runs.find((run) => run.is_busy);
  isBusy = Boolean(busy);
  byId("hint").hidden = runs.some((run) => run.is_shown);
  byId("details").hidden = !details;
  fill("warnings", warnings, () => warnings.map((text) => element("p", { className: "bad" }, text)));
  await showFigures(byId("curves"), curves);
  if (details) await showDetails(details, runs);
  showRuns(runs);
  byId("stop").disabled = !busy || busy.state === "stopping";
  byId("progress").hidden = !busy;
  byId("progress").value = busy?.part ?? 0;
}

/** Make a holder's children again, but only if what they are made from has changed. */
function fill(id, source, make) {
  const [holder, text] = [byId(id), JSON.stringify(source)];
  if (holder.source !== text) holder.replaceChildren(...make());
  holder.source = text;
}

function showRuns(runs) {
  const list = byId("runs");
  const numbers = runs.map(({ number }) => `run-${number}`);
  for (const item of [...list.children]) if (!numbers.includes(item.id)) item.remove();
  for (const run of runs) {
    const item = byId(`run-${run.number}`) ?? list.insertBefore(runItem(run), list.firstChild);
    const box = item.querySelector("input");
    box.checked = run.is_shown;
    box.disabled = run.state === "unreadable";
    item.querySelector("button").disabled = run.is_busy;
    for (const key of ["state", "name", "reason"]) setText(item.querySelector(`.${key}`), run[key]);
    if (run.number === awaited && run.field) {
      form.showError({ field: run.field, message: run.reason });
      awaited = undefined;
    }
  }
}

function runItem({ number, pen, state }) {
  const box = element("input", { type: "checkbox" });
  box.onchange = () => actOn(box.checked ? "show" : "hide", number);
  const ariaLabel = `Delete run ${number}`;
  const remove = element("button", { className: "link", ariaLabel }, "Delete");
  remove.onclick = () => {
    if (!confirm(`Delete run ${number} and its folder?`)) return;
    // The next run may be given its pens, and must not be unticked for that.
    for (const { chart } of byId("curves").querySelectorAll(".chart")) chart.hidden.clear();
    actOn("delete", number);
  };
  const sample = state === "unreadable" ? [] : [swatch(pen)];
  const label = element("label", {}, box, `run ${number}`, ...sample);
  return element(
    "li",
    { id: `run-${number}` },
    element("div", {}, label, element("span", { className: "state quiet" }), remove),
    element("div", { className: "name" }),
    element("div", { className: "reason error" }),
  );
}

async function showDetails(details, runs) {
  const { number, lead, verdicts, tables, traces, tiles } = details;
  const shown = runs.filter((run) => run.is_shown).map((run) => [run.number, run.name]);
  fill("chosen", shown, () => shown.map(([each, name]) => new Option(`run ${each}: ${name}`, each)));
  byId("chosen").value = number;
  for (const id of ["caption", "command", "python"]) setText(byId(id), details[id]);
  fill("lead", lead, () => (lead ? inWords(lead) : []));
  fill("verdicts", verdicts, () => verdicts.map(([className, text]) => paragraph(text, className)));
  fill("tables", tables, () => tables.flatMap(table));
  foldTables();
  byId("constellations").hidden = !tiles.length;
  await showFigures(byId("traces"), traces);
  await showFigures(byId("tiles"), tiles);
}

const paragraph = (text, className = "") => element("p", { className }, text);

function inWords({ opening, receivers, closing }) {
  const items = receivers.map((text) => element("li", {}, text));
  return [paragraph(opening), element("ul", {}, ...items), paragraph(closing, "quiet")];
}

function table({ title, headings, groups, caption }) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const body = (rows) => element("tbody", {}, ...rows.map((cells) => row("td", cells)));
  const grid = element("table", {}, element("thead", {}, row("th", headings)), ...groups.map(body));
  const scroll = element("div", { className: "scroll" }, grid);
  return [element("h3", {}, title), scroll, paragraph(caption, "quiet")];
}

async function showFigures(holder, figures) {
  while (holder.children.length > figures.length) {
    holder.lastChild.firstChild.chart.view?.remove();
    holder.lastChild.remove();
  }
  while (holder.children.length < figures.length) {
    const chart = new Chart(element("div", { className: "chart" }));
    const buttons = figures[0].square ? [] : [saveButtons(() => onScreen(chart))];
    holder.append(element("figure", {}, chart.holder, element("figcaption"), ...buttons));
  }
  for (const [i, figure] of figures.entries()) {
    const [plot, caption] = holder.children[i].children;
    caption.replaceChildren(element("b", {}, `${figure.title}. `), figure.caption);
    await plot.chart.show(figure);
  }
}

/** Which figure a chart shows, without which curves, and over what part of each axis. */
function onScreen({ figure, shown, plot }) {
  const hidden = figure.series.filter((each) => !shown.includes(each)).map(({ name }) => name);
  const ends = ({ min, max }) => (min < max ? [min, max] : null);
  return { name: figure.name, hidden, x_range: ends(plot.x_range), y_range: ends(plot.y_range) };
}

function saveButtons(wanted) {
  const buttons = ["svg", "png", "csv"].map((kind) => {
    const onclick = () => act(() => save({ ...wanted(), kind }));
    return element("button", { className: "link", onclick }, kind.toUpperCase());
  });
  return element("div", { className: "save" }, element("span", {}, "Save"), ...buttons);
}

async function save(wanted) {
  const file = await ask("figure", wanted);
  if (file.message) return file;
  const href = URL.createObjectURL(file);
  element("a", { href, download: `${wanted.name}.${wanted.kind}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), PATIENCE_MS);
}

byId("constellations").append(saveButtons(() => ({ name: "constellations" })));
byId("chosen").onchange = ({ target }) => actOn("choose", Number(target.value));
byId("stop").onclick = () => act(() => ask("stop", {}));
byId("form").onsubmit = (event) => {
  event.preventDefault();
  // It is read now, so that what runs is what was on the screen when Run was pressed.
  const request = form.scenario === form.offered && form.request;
  byId("run").disabled = true;
  act(async () => {
    form.clearErrors();
    const answer = await ask("runs", request || form.request);
    awaited = answer.number;
    return answer;
  });
};
act();
