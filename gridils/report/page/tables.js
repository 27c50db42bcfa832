// Sorts, filters and pages the tables. Text enters the page through textContent only.
"use strict";
const report = JSON.parse(document.getElementById("data").textContent);

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

const announce = (name, detail) => document.dispatchEvent(new CustomEvent(name, { detail }));
const wordsOf = text => text.toLowerCase().split(/\s+/).filter(Boolean);
const counted = number => number.toLocaleString("en");

class Table {
  constructor(box) {
    Object.assign(this, report.tables[box.dataset.table], { box, words: [], order: null });
    this.heads = [...box.querySelectorAll("th")];
    this.heads.forEach((head, at) => {
      // A real button would be blank where a printed table repeats its headings.
      const onkeydown = event => event.key === "Enter" && this.sortBy(at);
      const onclick = () => this.sortBy(at);
      head.append(make("span", { role: "button", tabIndex: 0, onclick, onkeydown }, ...head.childNodes));
    });
    this.filter = make("input", { type: "search", placeholder: "Filter rows", ariaLabel: "Filter rows" });
    this.filter.oninput = () => {
      this.words = wordsOf(this.filter.value);
      this.draw();
    };
    box.prepend(this.filter);
    if (this.scene) document.addEventListener("scene", event => this.keepTo(event.detail));
    else this.use([...Array(this.count).keys()]);
  }

  use(rows) {
    this.own = rows;
    this.shown = rows.length <= 1.5 * this.rows ? rows.length : this.rows;
    this.filter.hidden = rows.length <= this.rows;
    this.draw();
  }

  keepTo(scene) {
    const rows = this.scene.flatMap((own, row) => (own === scene ? [row] : []));
    this.box.parentNode.hidden = !rows.length;
    Object.assign(this, { total: this.totals[scene], words: [] });
    this.filter.value = "";
    this.heads.forEach((head, at) => (head.hidden = rows.every(row => !this.text(this.columns[at], row))));
    this.use(rows);
  }

  text(column, row) {
    return column.texts[column.codes ? column.codes[row] : row];
  }

  sortBy(at) {
    const sign = this.order?.at === at && this.order.sign > 0 ? -1 : 1;
    this.order = { at, sign };
    this.heads.forEach(head => head.removeAttribute("aria-sort"));
    this.heads[at].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    this.draw();
  }

  sorted(rows) {
    const { at, sign } = this.order;
    // An estimate such as 0.67 ± 0.03 goes by its value.
    const value = text => +text.split(" ± ")[0].replaceAll(",", "").replace("unlimited", "Infinity");
    const compare = this.columns[at].texts.every(text => !Number.isNaN(value(text)))
      ? (one, other) => value(one) - value(other) || 0
      : new Intl.Collator("en", { numeric: true }).compare;
    return rows
      .map(row => [this.text(this.columns[at], row), row])
      .sort(([one], [other]) => !one - !other || sign * compare(one, other))
      .map(([, row]) => row);
  }

  matches(row) {
    const line = this.columns.map(column => this.text(column, row)).join(" ").toLowerCase();
    return this.words.every(word => line.includes(word));
  }

  cell(column, at, row) {
    const text = this.text(column, row);
    const [event, targets] = column.scenes ? ["choose", column.scenes] : ["find", column.elements];
    const target = targets?.[column.codes[row]] ?? -1;
    const onclick = click => {
      click.preventDefault();
      announce(event, target);
    };
    const className = this.heads[at].className || (/^[#.]{2,}$/.test(text) ? "pattern" : text.length > 24 ? "long" : "");
    return make("td", { className, hidden: this.heads[at].hidden }, target < 0 ? text : make("a", { href: "#network", onclick }, text));
  }

  draw() {
    let rows = this.words.length ? this.own.filter(row => this.matches(row)) : this.own;
    if (this.order) rows = this.sorted(rows);
    const line = row => make("tr", {}, ...this.columns.map((column, at) => this.cell(column, at, row)));
    this.box.querySelector("tbody").replaceChildren(...rows.slice(0, this.shown).map(line));

    const notes = [];
    if (this.words.length) notes.push(`${counted(rows.length)} of ${counted(this.own.length)} rows match. `);
    if (rows.length > this.shown) {
      const onclick = () => {
        this.shown *= 4;
        this.draw();
      };
      notes.push(`The first ${counted(this.shown)} of ${counted(rows.length)} rows. `);
      notes.push(make("button", { onclick }, "Show more"));
    }
    if (this.total > this.own.length) {
      notes.push(` This page holds ${counted(this.own.length)} of ${counted(this.total)} rows; the CSV files hold all.`);
    }
    this.box.querySelector(".more").replaceChildren(...notes);
  }
}

for (const box of document.querySelectorAll(".table")) {
  const fold = box.closest("details");
  if (fold) fold.addEventListener("toggle", () => new Table(box), { once: true });
  else new Table(box);
}
