// Names come from strangers. They reach the page only as text nodes, never as markup or as keys.
export const $ = (id) => document.getElementById(id);
export const sum = (list, of) => list.reduce((total, it) => total + (of(it) ?? 0), 0);
export const largest = (list, of) => list.reduce((most, it) => Math.max(most, of(it)), 0);
// A name that turns the direction of writing does not turn its neighbours.
export const isolated = (name) => `\u2068${name}\u2069`;

const numbers = new Intl.NumberFormat("en");
export const count = (number) => (number == null ? "–" : numbers.format(Math.round(number)));
export const part = (some, all) => (some === all ? count(all) : `${count(some)} of ${count(all)}`);
export const percent = (fraction) => (fraction == null ? "–" : `${(100 * fraction).toFixed(1)}%`);

export function rate(bits) {
  if (bits == null) return "–";
  const power = Math.min(4, Math.max(0, Math.floor(Math.log10(bits / 0.9995) / 3)));
  return `${Number((bits / 1000 ** power).toPrecision(3))} ${["", "k", "M", "G", "T"][power]}bit/s`;
}

export function span(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// Gives `parent` one child for each item. Children are kept, so that a click or a hint survives.
export function fill(parent, items, make, update) {
  const children = [...parent.children];
  children.slice(items.length).forEach((child) => child.remove());
  items.forEach((item, at) => update(children[at] ?? parent.appendChild(make()), item, at));
}
