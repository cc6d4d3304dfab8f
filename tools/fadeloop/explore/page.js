// The form, the list of runs and the figures. `Chart` and `element` come from charts.js.
"use strict";

const POLL_MS = 150;
const byId = (id) => document.getElementById(id);
const form = byId("form");
const hidden = new Set();
let offers;
let awaited; // the run that this page began, whose failure belongs beside a field
let queue = Promise.resolve();
let timer;

async function ask(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" } };
  const answer = await fetch(path, body && { ...post, body: JSON.stringify(body) }).catch(() => {
    throw new Error("No answer. Is `fadeloop explore` still running?");
  });
  return answer.json();
}

function errorLine(name) {
  return element("span", { className: "error", id: `error-${name}`, role: "alert" });
}

function showError({ field, message }) {
  const line = byId(`error-${field}`) ?? byId("error");
  line.textContent = message;
  line.parentElement.control?.setAttribute("aria-invalid", "true");
  line.scrollIntoView({ block: "nearest" });
}

function clearErrors() {
  for (const line of form.querySelectorAll(".error")) line.textContent = "";
  for (const input of form.elements) input.removeAttribute("aria-invalid");
}

function ticks(name, title, choices) {
  const boxes = Object.entries(choices).map(([value, checked]) =>
    element("label", {}, element("input", { type: "checkbox", name, value, checked }), ` ${value}`),
  );
  const legend = element("legend", {}, title);
  return element("fieldset", { className: name }, legend, ...boxes, errorLine(name));
}

function field(name, { label, value, help = "", choices = [] }) {
  const options = choices.map((choice) => new Option(choice, choice, false, choice === value));
  const input = options.length
    ? element("select", { name }, ...options)
    : element("input", { name, value, maxLength: 200 });
  return element("label", { className: "field", title: help }, label, input, errorLine(name));
}

/** One word length at a time is on show. Those that were changed keep their values. */
function wordLengths(lengths) {
  const names = Object.keys(lengths);
  if (!names.length) return [];
  const signal = (key) => key.split(".")[2];
  const rows = names.map((key) =>
    field(key, { label: `${signal(key)}, bits`, value: lengths[key] }),
  );
  const picker = element("select", {}, ...names.map((key) => new Option(signal(key))));
  picker.onchange = () =>
    rows.forEach((row, i) => {
      const changed = row.control.value !== `${lengths[names[i]]}`;
      row.style.display = changed || i === picker.selectedIndex ? "" : "none";
    });
  picker.onchange();
  const title = "Word lengths apply to the fixed and rtl back ends.";
  return [element("label", { className: "field", title }, "word length of", picker), ...rows];
}

function showScenario() {
  const offer = offers[byId("scenario").value];
  byId("description").textContent = offer.description;
  byId("fields").replaceChildren(
    ticks("estimators", "Estimators", offer.estimators),
    ticks("backends", "Back ends", offer.backends),
    ...Object.entries(offer.settings).map(([key, about]) => field(key, about)),
    ...wordLengths(offer.word_lengths),
    field("snr_db", { label: "SNR, dB", value: offer.snr_db, help: "A list, or start:step:stop." }),
    field("bits", { label: "bits a point", value: offer.bits }),
    field("seed", { label: "seed", value: offer.seed }),
  );
  clearErrors();
}

async function start() {
  clearErrors();
  const data = new FormData(form);
  const answer = await ask("runs", {
    scenario: byId("scenario").value,
    ...Object.fromEntries(["estimators", "backends"].map((name) => [name, data.getAll(name)])),
    ...Object.fromEntries(["snr_db", "bits", "seed"].map((name) => [name, data.get(name)])),
    settings: Object.fromEntries([...data].filter(([name]) => name.includes("."))),
  });
  if (answer.message) showError(answer);
  awaited = answer.number;
}

function showRuns(runs) {
  const list = byId("runs");
  while (list.children.length > runs.length) list.lastChild.remove();
  runs.forEach(({ number, name, state, error }, i) => {
    if (!list.children[i]) {
      const box = element("input", { type: "checkbox", checked: true });
      box.onchange = () => act(() => hidden[box.checked ? "delete" : "add"](number));
      const label = element("label", {}, box, ` run ${number}: ${name} `);
      list.append(element("li", {}, label, element("span", { className: "quiet" })));
    }
    list.children[i].lastChild.textContent = state;
    if (number === awaited && error.message) {
      showError(error);
      awaited = undefined;
    }
  });
}

async function showFigures(holder, figures) {
  while (holder.children.length > figures.length) {
    holder.lastChild.firstChild.chart.view?.remove();
    holder.lastChild.remove();
  }
  while (holder.children.length < figures.length) {
    const chart = new Chart(element("div", { className: "chart" }));
    holder.append(element("figure", {}, chart.holder, element("figcaption")));
  }
  for (const [i, figure] of figures.entries()) {
    const [plot, caption] = holder.children[i].children;
    caption.replaceChildren(element("b", {}, `${figure.title}. `), figure.caption);
    await plot.chart.show(figure);
  }
}

function table({ headings, groups, caption }) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const body = (rows) => element("tbody", {}, ...rows.map((cells) => row("td", cells)));
  const grid = element("table", {}, element("thead", {}, row("th", headings)), ...groups.map(body));
  const note = element("p", { className: "quiet" }, caption);
  return [element("div", { className: "scroll" }, grid), note];
}

async function refresh() {
  clearTimeout(timer);
  const { runs, curves, last } = await ask(`runs?hidden=${[...hidden]}`);
  const busy = ["compiling", "running"].includes(runs.at(-1)?.state);
  byId("hint").hidden = curves.length > 0;
  byId("last").hidden = !last;
  await showFigures(byId("curves"), curves);
  if (last) {
    byId("heading").textContent = `Run ${last.number}`;
    for (const id of ["caption", "command", "python"]) {
      if (byId(id).textContent !== last[id]) byId(id).textContent = last[id]; // keeps a selection
    }
    const verdicts = last.verdicts.map(([className, text]) => element("p", { className }, text));
    byId("findings").replaceChildren(...verdicts, ...last.tables.flatMap(table));
    foldTables();
    await showFigures(byId("traces"), last.traces);
    await showFigures(byId("tiles"), last.tiles);
  }
  showRuns(runs);
  byId("run").disabled = busy;
  byId("stop").disabled = !busy;
  byId("progress").value = runs.at(-1)?.part ?? 0;
  if (busy) timer = setTimeout(act, POLL_MS);
}

/** Do that, and then bring the page up to date. One at a time, or two would draw at once. */
function act(action) {
  queue = queue.then(action).then(refresh).catch(showError);
}

byId("scenario").onchange = showScenario;
byId("stop").onclick = () => act(() => ask("stop", {}));
form.onsubmit = (event) => {
  event.preventDefault();
  act(start);
};
act(async () => {
  offers = await ask("scenarios");
  byId("scenario").append(...Object.keys(offers).map((name) => new Option(name)));
  showScenario();
});
