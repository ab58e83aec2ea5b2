// The map. It leaves one finger, and the wheel of a page that scrolls, to the page.
import { $, fill, largest, rate, write } from "./text.js";

const MOST_LABELS = 150;
const LONGEST_LABEL = 24;

export const load = (link) => Math.max(...link.bits_per_s.map((it) => it ?? 0));

const camera = { zoom: 1, x: 0, y: 0 };
let scene = null;
let isDue = false;

function shape(tag, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  element.append(...children);
  return element;
}

// Writing an unchanged attribute would have thousands of shapes laid out again.
function set(element, attributes) {
  element.last ??= {};
  for (const [key, value] of Object.entries(attributes)) {
    if (element.last[key] !== value) element.setAttribute(key, (element.last[key] = value));
  }
}

const classes = (all) => Object.keys(all).filter((name) => all[name]).join(" ");
const troubles = ({ state }) => ({ lost: state === "lost", faulty: state !== "lost" && state !== "up" });

// Each router's place in pixels. Marks and labels keep their size at any zoom.
function project(places, width, height) {
  const axes = [width, height].map((room, axis) => {
    const all = places.map((it) => it[axis]);
    const [low, high] = [Math.min(...all), Math.max(...all)];
    return { middle: (low + high) / 2, scale: Math.max(room - 90, 1) / Math.max(high - low, 1) };
  });
  // The drawing is stretched a little to fill the room.
  const least = Math.min(...axes.map((it) => it.scale));
  const [across, down] = axes.map((it) => camera.zoom * Math.min(it.scale, 1.5 * least));
  return places.map(([x, y]) => [
    Math.round(width / 2 + camera.x + across * (x - axes[0].middle)),
    Math.round(height / 2 + camera.y + down * (y - axes[1].middle)),
  ]);
}

// The routers that matter most are named first, and the others wherever there is room.
function drawLabels({ routers, links }, router, lit, places, { width, height, size }) {
  const weights = routers.map((it, at) => 1e6 * (at === router) + 1e5 * (it.origin || it.state !== "up"));
  links.forEach((link) => link.ends.forEach((at) => (weights[at] += 1)));
  const labels = [];
  for (const at of lit.sort((a, b) => weights[b] - weights[a])) {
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
}

export function drawMap(next = scene) {
  if (!(scene = next)) return;
  const { state, router, object, found, between, choose } = scene;
  const { routers, links, colours } = state;
  const { width, height } = $("map").getBoundingClientRect();
  const places = project(state.places, width, height);
  const size = Math.min(2, Math.max(0.4, 12 * Math.sqrt(camera.zoom / routers.length)));
  const most = largest(links, load);
  const near = new Set(links.filter((it) => it.ends.includes(router)).flatMap((it) => it.ends));
  const copies = new Map(object?.copies);
  const isLit = (at) => (object ? copies.has(at) : router >= 0 ? at === router || near.has(at) : !found.size || found.has(at));
  fill($("lines"), links, () => shape("line", shape("title")), (line, link) => {
    const [[x1, y1], [x2, y2]] = link.ends.map((at) => places[at]);
    const heat = Math.round(Math.sqrt(load(link) / (most || 1)) * (colours.length - 1));
    const faint = router >= 0 ? !link.ends.includes(router) : Boolean(object);
    set(line, { x1, y1, x2, y2, stroke: colours[heat], "stroke-width": size * (1 + heat / 2), class: classes({ ...troubles(link), faint }) });
    const figures = link.up ? `${link.bits_per_s.map(rate).join(" forth, ")} back; cost ${link.cost}` : "lost";
    line.onpointerenter = () => write(line.firstChild, `${between(link)}: ${figures}`);
  });
  const whole = largest(object?.copies ?? [], (it) => it[1]);
  fill($("marks"), routers, () => shape("circle", shape("title")), (mark, it, at) => {
    const held = object ? (copies.get(at) ?? 0) / whole : ((it.store?.planned ?? 0) - (it.store?.missing ?? 0)) / (it.cache || 1);
    const names = classes({ origin: it.origin, ...troubles(it), chosen: at === router, faint: !isLit(at) });
    set(mark, { cx: places[at][0], cy: places[at][1], r: size * (it.origin || it.state !== "up" ? 6 : 4.5), class: names });
    const colour = `color-mix(in srgb, #3b6fb6 ${Math.round(100 * Math.min(held, 1))}%, white)`;
    if (mark.colour !== colour) mark.style.fill = mark.colour = colour;
    mark.onclick = () => choose({ router: it.name });
    write(mark.firstChild, it.name);
  });
  drawLabels(state, router, [...routers.keys()].filter(isLit), places, { width, height, size });
  $("scale").style.background = `linear-gradient(90deg, ${colours.join()})`;
  write($("most"), rate(most));
  write($("filled"), object ? "holds the object" : "filled by the plan");
}

// Zooms around a point, which is measured from the middle, and then moves.
function moveCamera(factor, [x, y] = [0, 0], [right, down] = [0, 0]) {
  const zoom = Math.min(60, Math.max(1, camera.zoom * factor));
  const growth = zoom / camera.zoom;
  Object.assign(camera, factor ? { zoom, x: x + growth * (camera.x - x) + right, y: y + growth * (camera.y - y) + down } : { zoom, x: 0, y: 0 });
  if (isDue) return;
  isDue = true;
  requestAnimationFrame(() => {
    isDue = false;
    drawMap();
  });
}

function fromMiddle({ clientX, clientY }) {
  const box = $("map").getBoundingClientRect();
  return [clientX - box.left - box.width / 2, clientY - box.top - box.height / 2];
}

$("map").addEventListener("wheel", (event) => {
  if (!event.ctrlKey && document.documentElement.scrollHeight > innerHeight) return;
  event.preventDefault();
  moveCamera(1.25 ** -Math.sign(event.deltaY), fromMiddle(event));
}, { passive: false });

let pinch = null;
for (const type of ["touchstart", "touchmove", "touchend", "touchcancel"]) {
  $("map").addEventListener(type, (event) => {
    const before = pinch;
    pinch = null;
    if (event.touches.length !== 2) return;
    if (event.cancelable) event.preventDefault();
    const [[x1, y1], [x2, y2]] = [...event.touches].map(fromMiddle);
    pinch = { gap: Math.hypot(x1 - x2, y1 - y2) || 1, at: [(x1 + x2) / 2, (y1 + y2) / 2] };
    if (before) moveCamera(pinch.gap / before.gap, before.at, pinch.at.map((it, axis) => it - before.at[axis]));
  }, { passive: false });
}
$("map").onpointermove = (event) => event.buttons && event.pointerType !== "touch" && moveCamera(1, [0, 0], [event.movementX, event.movementY]);
$("map").ondblclick = $("zoom-all").onclick = () => moveCamera(0);
$("zoom-in").onclick = () => moveCamera(1.6);
$("zoom-out").onclick = () => moveCamera(1 / 1.6);
addEventListener("resize", () => drawMap());
