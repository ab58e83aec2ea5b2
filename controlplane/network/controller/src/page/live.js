// Names come from strangers. They reach the page only as text nodes, never as markup or as keys.
const POLL_MS = 1000;
const MOST_ROWS = 100;
const MOST_LABELS = 150;
const LONGEST_LABEL = 24;

const $ = (id) => document.getElementById(id);
const sum = (list, of) => list.reduce((total, it) => total + (of(it) ?? 0), 0);
// Nothing measured is not the same as no traffic.
const measured = (list) => (list.some((it) => it != null) ? sum(list, (it) => it) : null);
const largest = (list, of) => list.reduce((most, it) => Math.max(most, of(it)), 0);
const count = (number) => (number == null ? "–" : Math.round(number).toLocaleString("en"));
const part = (some, all) => (some === all ? count(all) : `${count(some)} of ${count(all)}`);
const load = (link) => Math.max(...link.bits_per_s.map((it) => it ?? 0));
// A name that turns the direction of writing does not turn its neighbours.
const isolated = (name) => `\u2068${name}\u2069`;

function rate(bits) {
  if (bits == null) return "–";
  const power = Math.min(4, Math.max(0, Math.floor(Math.log10(bits / 0.9995) / 3)));
  return `${Number((bits / 1000 ** power).toPrecision(3))} ${["", "k", "M", "G", "T"][power]}bit/s`;
}

let state = null;
// A router or an object, by its name, since places in the lists change.
let choice = {};
const camera = { zoom: 1, x: 0, y: 0 };

function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function shape(tag, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  element.append(...children);
  return element;
}

function set(element, attributes) {
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
}

// Gives `parent` one child for each item. Children are kept, so that a click or a hint survives.
function fill(parent, items, make, update) {
  while (parent.childElementCount > items.length) parent.lastElementChild.remove();
  items.forEach((item, at) => update(parent.children[at] ?? parent.appendChild(make()), item, at));
}

function choose(next) {
  choice = next;
  draw();
}

function drawFigures() {
  const { routers, links, round } = state;
  const stores = routers.flatMap((it) => it.store ?? []);
  const planned = sum(stores, (it) => it.planned);
  const up = (list) => part(list.filter((it) => it.up).length, list.length);
  write($("routers-up"), up(routers));
  write($("links-up"), up(links));
  write($("traffic"), rate(measured(links.flatMap((it) => it.bits_per_s))));
  write($("hits"), count(measured(stores.map((it) => it.rates?.[0]))));
  write($("planned"), round?.byte_hit_rate == null ? "–" : `${(100 * round.byte_hit_rate).toFixed(1)}%`);
  write($("chunks"), part(planned - sum(stores, (it) => it.missing), planned));
  fill($("warnings"), state.warnings, () => document.createElement("li"), write);
}

// Each router's place in pixels. Marks and labels keep their size at any zoom.
function project(width, height) {
  const axes = [width, height].map((room, axis) => {
    const all = state.places.map((it) => it[axis]);
    const [low, high] = [Math.min(...all), Math.max(...all)];
    return { middle: (low + high) / 2, scale: Math.max(room - 90, 1) / Math.max(high - low, 1) };
  });
  // The drawing is stretched a little to fill the room.
  const least = Math.min(...axes.map((it) => it.scale));
  const [across, down] = axes.map((it) => camera.zoom * Math.min(it.scale, 1.5 * least));
  return state.places.map(([x, y]) => [
    width / 2 + camera.x + across * (x - axes[0].middle),
    height / 2 + camera.y + down * (y - axes[1].middle),
  ]);
}

function drawMap({ router, object, found, between }) {
  const { routers, links, colours } = state;
  const { width, height } = $("map").getBoundingClientRect();
  const places = project(width, height);
  const size = Math.min(2, Math.max(0.4, 12 * Math.sqrt(camera.zoom / routers.length)));
  const most = largest(links, load);
  const near = new Set(links.filter((it) => it.ends.includes(router)).flatMap((it) => it.ends));
  const copies = new Map(object?.copies);
  const isLit = (at) => (object ? copies.has(at) : router >= 0 ? at === router || near.has(at) : !found.size || found.has(at));
  const busiestLast = [...links].sort((a, b) => load(a) - load(b));
  fill($("lines"), busiestLast, () => shape("line", shape("title")), (line, link) => {
    const [[x1, y1], [x2, y2]] = link.ends.map((at) => places[at]);
    const heat = Math.sqrt(load(link) / (most || 1));
    const stroke = colours[Math.round(heat * (colours.length - 1))];
    set(line, { x1, y1, x2, y2, stroke, "stroke-width": size * (1 + 4 * heat) });
    line.classList.toggle("lost", !link.up);
    line.classList.toggle("faint", router >= 0 ? !link.ends.includes(router) : Boolean(object));
    write(line.firstChild, `${between(link)}: ${link.bits_per_s.map(rate).join(" forth, ")} back; cost ${link.cost}`);
  });
  const whole = largest(object?.copies ?? [], (it) => it[1]);
  fill($("marks"), routers, () => shape("circle", shape("title")), (mark, it, at) => {
    const held = object ? (copies.get(at) ?? 0) / whole : ((it.store?.planned ?? 0) - (it.store?.missing ?? 0)) / (it.cache || 1);
    set(mark, { cx: places[at][0], cy: places[at][1], r: size * (it.origin ? 6 : 4.5) });
    mark.style.fill = `color-mix(in srgb, #3b6fb6 ${Math.round(100 * Math.min(held, 1))}%, white)`;
    mark.onclick = () => choose({ router: it.name });
    for (const [name, on] of [["origin", it.origin], ["lost", !it.up], ["chosen", at === router], ["faint", !isLit(at)]]) {
      mark.classList.toggle(name, on);
    }
    write(mark.firstChild, it.name);
  });
  // The routers that matter most are named first, and the others wherever there is room.
  const weights = routers.map((it, at) => 1e6 * (at === router) + 1e5 * (it.origin || !it.up));
  links.forEach((link) => link.ends.forEach((at) => (weights[at] += 1 + load(link) / (most || 1))));
  const labels = [];
  for (const at of [...routers.keys()].filter(isLit).sort((a, b) => weights[b] - weights[a])) {
    const letters = [...routers[at].name];
    const text = letters.length > LONGEST_LABEL ? `${letters.slice(0, LONGEST_LABEL - 1).join("")}…` : routers[at].name;
    const [span, y, gap] = [7 * text.length, places[at][1] + 4, 6 * size + 3];
    const fits = (x) => x > 0 && x + span < width && labels.every((it) => Math.abs(it.y - y) > 14 || x > it.x + it.span || it.x > x + span);
    const x = [places[at][0] + gap, places[at][0] - gap - span].find(fits);
    if (x && y > 0 && y < height && labels.push({ x, y, span, text }) === MOST_LABELS) break;
  }
  fill($("labels"), labels, () => shape("text"), (label, { x, y, text }) => {
    set(label, { x, y });
    write(label, text);
  });
  $("scale").style.background = `linear-gradient(90deg, ${colours.join()})`;
  write($("most"), rate(most));
  write($("filled"), object ? "holds the object" : "filled by the plan");
}

// `unlisted` are those that the controller has left out.
function drawTable(id, items, describe, unlisted = 0) {
  const shown = items.slice(0, MOST_ROWS);
  const make = () => {
    const row = Object.assign(document.createElement("tr"), { tabIndex: 0 });
    row.append(...[0, 1, 2].map(() => document.createElement("td")));
    row.onkeydown = (event) => event.key === "Enter" && row.click();
    return row;
  };
  fill($(id).tBodies[0], shown, make, (row, item) => {
    const { cells, pick, isLost = false, isChosen = false } = describe(item);
    cells.forEach((text, at) => write(row.cells[at], text));
    row.title = cells[0];
    row.onclick = () => choose(pick);
    row.classList.toggle("lost", isLost);
    row.classList.toggle("chosen", isChosen);
  });
  write($(`${id}-note`), part(shown.length, items.length + unlisted));
}

function drawTables({ router, object, found, between, matches }) {
  const { routers, links, objects } = state;
  const isNear = (link) => (router >= 0 ? link.ends.includes(router) : link.ends.some((at) => found.has(at)));
  const facing = (link) => (link.ends[1] === router ? { ...link, ends: [...link.ends].reverse(), bits_per_s: [...link.bits_per_s].reverse() } : link);
  drawTable("links", links.filter(isNear).map(facing).sort((a, b) => a.up - b.up || load(b) - load(a)), (link) => ({
    cells: [between(link), ...(link.up ? link.bits_per_s.map(rate) : ["lost", ""])],
    pick: { router: routers[link.ends[router >= 0 ? 1 : 0]].name },
    isLost: !link.up,
  }));
  const isHere = (it) => (router >= 0 ? it.copies.some(([at]) => at === router) : it === object || matches(it));
  const listed = objects.filter(isHere);
  drawTable("objects", listed, (it) => ({
    cells: [it.name, count(it.requests), count(it.copies.length)],
    pick: { object: it.name },
    isChosen: it === object,
  }), listed.length === objects.length ? state.placed - objects.length : 0);
  const copies = new Map(object?.copies);
  const hits = (at) => routers[at].store?.rates?.[0];
  const order = (a, b) => routers[a].up - routers[b].up || (hits(b) ?? 0) - (hits(a) ?? 0);
  drawTable("routers", [...(object ? copies.keys() : found)].sort(order), (at) => {
    const { name, up, store } = routers[at];
    const chunks = object ? count(copies.get(at)) : store ? part(store.planned - store.missing, store.planned) : up ? "silent" : "lost";
    return { cells: [name, count(hits(at)), chunks], pick: { router: name }, isLost: !up, isChosen: at === router };
  });
}

function facts({ up, origin, controller, cache, store }) {
  const [hits, misses] = store?.rates ?? [];
  return [
    !up && "It has dropped off the map.",
    up && !store && "It does not report.",
    origin && "It has an origin.",
    controller && "The controller runs on it.",
    store && `It has ${count(store.planned - store.missing)} of its ${count(store.planned)} planned chunks, and room for ${count(cache)}.`,
    store && `Its store holds ${count(store.stored)} packets, with ${count(hits)} hits and ${count(misses)} misses a second.`,
  ].filter(Boolean).join(" ");
}

function draw() {
  if (!state) return;
  const wanted = $("search").value.toLowerCase();
  const matches = (it) => it.name.toLowerCase().includes(wanted);
  const router = state.routers.findIndex((it) => it.name === choice.router);
  const object = state.objects.find((it) => it.name === choice.object);
  const found = new Set([...state.routers.keys()].filter((at) => matches(state.routers[at])));
  const between = (link) => link.ends.map((at) => isolated(state.routers[at].name)).join(" → ");
  $("detail").hidden = router < 0 && !object;
  write($("chosen"), choice.router ?? choice.object ?? "");
  if (router >= 0) write($("facts"), facts(state.routers[router]));
  if (object) write($("facts"), `${count(sum(object.copies, (it) => it[1]))} chunks of it are planned at ${count(object.copies.length)} of the routers.`);
  const scene = { router, object, found, between, matches };
  drawFigures();
  drawMap(scene);
  drawTables(scene);
}

async function poll() {
  let fault = null;
  try {
    const answer = await fetch("state.json", { signal: AbortSignal.timeout(10 * POLL_MS) });
    if (answer.ok) state = await answer.json();
    else fault = await answer.text();
  } catch {
    fault = "the controller does not answer";
  }
  setTimeout(poll, POLL_MS);
  document.body.classList.toggle("stale", fault !== null);
  write($("status"), fault === null ? "Live" : `Out of date: ${fault.trim()}`);
  draw();
}

function moveCamera(to) {
  Object.assign(camera, to);
  draw();
}

$("map").addEventListener("wheel", (event) => {
  event.preventDefault();
  const box = $("map").getBoundingClientRect();
  const [x, y] = [event.clientX - box.left - box.width / 2, event.clientY - box.top - box.height / 2];
  const zoom = Math.min(60, Math.max(1, camera.zoom * 1.25 ** -Math.sign(event.deltaY)));
  const growth = zoom / camera.zoom;
  moveCamera({ zoom, x: x + growth * (camera.x - x), y: y + growth * (camera.y - y) });
}, { passive: false });
$("map").onpointermove = (event) => event.buttons && moveCamera({ x: camera.x + event.movementX, y: camera.y + event.movementY });
$("map").ondblclick = () => moveCamera({ zoom: 1, x: 0, y: 0 });
$("search").oninput = $("clear").onclick = () => choose({});
addEventListener("keydown", (event) => event.key === "Escape" && choose({}));
addEventListener("resize", draw);
poll();
