// The form. It shows a scenario's values as its file has them now, under the user's own edits.
"use strict";

const byId = (id) => document.getElementById(id);
const isWordLength = (key) => key.startsWith("fixed.words.");

class Form {
  /** `typed` is what the server kept. `keep` is called whenever there is more to keep. */
  constructor({ scenarios, scenario, opened_with, edits }, keep) {
    this.element = byId("form");
    this.edits = edits;
    this.first = scenarios[0];
    byId("scenario").append(...scenarios.map((name) => new Option(name, name)));
    if (opened_with === this.first && scenarios.includes(scenario)) {
      byId("scenario").value = scenario;
    }
    byId("scenario").onchange = keep;
    byId("fields").oninput = ({ target: { name } }) => {
      if (!name) return;
      const own = (this.edits[this.offered] ??= {});
      own[name] = this.value(name);
      if (`${own[name]}` === `${this.offer.fields[name].value}`) delete own[name];
      this.markEdits();
      keep();
    };
    byId("restore").onclick = () => {
      delete this.edits[this.offered];
      this.draw();
      keep();
    };
  }

  get scenario() {
    return byId("scenario").value;
  }

  get typed() {
    return { scenario: this.scenario, opened_with: this.first, edits: this.edits };
  }

  /** What to ask for in order to start a run. */
  get request() {
    const { fields, edition } = this.offer;
    const values = Object.keys(fields).map((name) => [name, this.value(name)]);
    const settings = Object.fromEntries(values.filter(([name]) => name.includes(".")));
    const others = Object.fromEntries(values.filter(([name]) => !name.includes(".")));
    return { scenario: this.offered, edition, settings, ...others };
  }

  value(name) {
    const data = new FormData(this.element);
    return Array.isArray(this.offer.fields[name].value) ? data.getAll(name) : data.get(name);
  }

  /** `offer` is a scenario's fields, or a message on what is wrong with its file. */
  show(scenario, offer) {
    setText(byId("fault"), offer.message ?? "");
    this.isReady = !offer.message;
    byId("fields").hidden = !this.isReady && scenario !== this.offered;
    if (offer.message || (scenario === this.offered && offer.edition === this.offer.edition)) return;
    [this.offered, this.offer] = [scenario, offer];
    this.draw();
  }

  draw() {
    const own = this.edits[this.offered] ?? {};
    const rows = Object.entries(this.offer.fields).map(([name, about]) => {
      const make = Array.isArray(about.value) ? ticks : field;
      return [name, make(name, { ...about, value: own[name] ?? about.value })];
    });
    const lengths = rows.filter(([name]) => isWordLength(name));
    byId("description").textContent = this.offer.description;
    byId("fields").replaceChildren(...rows.map(([, row]) => row));
    this.markEdits();
    lengths[0]?.[1].before(wordPicker(lengths));
    this.clearErrors();
  }

  markEdits() {
    const own = this.edits[this.offered] ?? {};
    for (const row of byId("fields").querySelectorAll(".field")) {
      row.classList.toggle("edited", row.control.name in own);
    }
    byId("restore").hidden = !Object.keys(own).length;
  }

  showError({ field, message }) {
    const line = byId(`error-${field}`) ?? byId("error");
    line.textContent = message;
    line.parentElement.hidden = false;
    line.parentElement.control?.setAttribute("aria-invalid", "true");
    line.scrollIntoView({ block: "nearest" });
  }

  clearErrors() {
    for (const line of this.element.querySelectorAll(".error:not(#fault)")) line.textContent = "";
    for (const input of this.element.elements) input.removeAttribute("aria-invalid");
  }
}

/** Text that is the same is left alone, which keeps a selection in it. */
function setText(holder, text) {
  if (holder.textContent !== text) holder.textContent = text;
}

function errorLine(name) {
  return element("span", { className: "error", id: `error-${name}`, role: "alert" });
}

function ticks(name, { label, choices, value: ticked }) {
  const boxes = choices.map((value) => {
    const box = element("input", { type: "checkbox", name, value, checked: ticked.includes(value) });
    return element("label", {}, box, ` ${value}`);
  });
  const legend = element("legend", {}, label);
  return element("fieldset", { className: name }, legend, ...boxes, errorLine(name));
}

function field(name, { label, value, help = "", choices = [] }) {
  const options = choices.map((choice) => new Option(choice, choice, false, choice === value));
  const input = options.length
    ? element("select", { name }, ...options)
    : element("input", { name, value, maxLength: 2000 });
  return element("label", { className: "field", title: help }, label, input, errorLine(name));
}

/** One word length at a time is on show, beside those that were changed. */
function wordPicker(lengths) {
  const picker = element("select", {}, ...lengths.map(([key]) => new Option(key.split(".")[2])));
  picker.onchange = () =>
    lengths.forEach(([, row], i) => {
      row.hidden = !row.classList.contains("edited") && i !== picker.selectedIndex;
    });
  picker.onchange();
  const title = "Word lengths apply to the fixed and rtl back ends.";
  return element("label", { className: "field", title }, "word length of", picker);
}
