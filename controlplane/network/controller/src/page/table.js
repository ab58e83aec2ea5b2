// A sortable table whose rows stay where they are under the pointer or the keyboard.
import { $, part, write } from "./text.js";

const MORE_ROWS = 500;
// A finger leaves no pointer behind, and is likely to come again.
const AFTER_TOUCH_MS = 5000;
const names = new Intl.Collator("en", { numeric: true });

export class Table {
  // Each column has a `title`, the `key` of the rows' value that it sorts by, and perhaps a `hint`.
  constructor(id, columns, { onPick, onChange, limit = MORE_ROWS }) {
    Object.assign(this, { id, columns, onPick, limit, order: { key: columns[0].key, sign: 1 } });
    this.rows = new Map();
    this.touched = -Infinity;
    const table = $(id);
    const head = table.createTHead().insertRow();
    this.body = table.createTBody();
    for (const [at, { title, key, hint }] of columns.entries()) {
      const button = Object.assign(document.createElement("button"), { textContent: title, title: hint ?? "" });
      button.onclick = () => {
        this.order = { key, sign: this.order.key === key ? -this.order.sign : at === 0 ? 1 : -1 };
        onChange();
      };
      head.appendChild(document.createElement("th")).append(button);
    }
    this.more = Object.assign(document.createElement("button"), { textContent: "Show more", className: "more", hidden: true });
    this.more.onclick = () => {
      this.limit += Math.max(MORE_ROWS, this.limit);
      onChange();
    };
    table.after(this.more);
    table.parentElement.addEventListener("touchstart", () => (this.touched = performance.now()), { passive: true });
  }

  isHeld() {
    const isPointedAt = $(this.id).parentElement.matches(":hover");
    return isPointedAt || this.body.contains(document.activeElement) || performance.now() < this.touched + AFTER_TOUCH_MS;
  }

  // What has no value comes last either way.
  sorted(items) {
    const { key, sign } = this.order;
    const compare = (a, b) => (typeof a === "string" ? names.compare(a, b) : a - b);
    return [...items].sort((a, b) => (a[key] == null) - (b[key] == null) || sign * compare(a[key] ?? 0, b[key] ?? 0));
  }

  makeRow() {
    const row = Object.assign(document.createElement("tr"), { tabIndex: 0 });
    this.columns.forEach(() => row.insertCell());
    row.onkeydown = (event) => {
      const next = { ArrowDown: row.nextElementSibling, ArrowUp: row.previousElementSibling }[event.key];
      if (event.key === "Enter") row.click();
      if (next) event.preventDefault();
      next?.focus();
    };
    return row;
  }

  // `items` are in order, each with its `id`. While the table is held, rows keep their places and new
  // ones go last, unless `question` says that the user has asked for other rows.
  draw(items, question, total = items.length) {
    const isHeld = this.isHeld() && question === this.question;
    this.question = question;
    const current = new Map(items.map((it) => [it.id, it]));
    const first = items.slice(0, this.limit).map((it) => it.id);
    const ids = isHeld ? [...new Set([...this.rows.keys(), ...first])] : first;
    const rows = new Map(ids.map((id) => [id, this.rows.get(id) ?? this.makeRow()]));
    this.rows.forEach((row, id) => rows.has(id) || row.remove());
    this.rows = rows;
    let place = this.body.firstElementChild;
    for (const [id, row] of rows) {
      if (row === place) place = place.nextElementSibling;
      else this.body.insertBefore(row, place);
      const item = current.get(id);
      const classes = item ? item.classes.filter(Boolean).join(" ") : "gone";
      if (row.className !== classes) row.className = classes;
      if (!item) continue;
      item.cells.forEach((text, at) => write(row.cells[at], text));
      if (row.title !== item.cells[0]) row.title = item.cells[0];
      row.onclick = () => this.onPick(item.pick);
    }
    for (const [at, { key }] of this.columns.entries()) {
      const way = this.order.sign > 0 ? "ascending" : "descending";
      $(this.id).tHead.rows[0].cells[at].ariaSort = key === this.order.key ? way : null;
    }
    this.more.hidden = first.length >= total;
    write($(`${this.id}-note`), part(first.length, total));
  }
}
