// Asks the controller for its view, and shows what the user has chosen of it.
import { drawMap } from "./map.js";
import { Table } from "./table.js";
import { $, count, fill, isolated, part, percent, rate, span, sum, write } from "./text.js";

const POLL_MS = 1000;
// Older figures say how old they are.
const FRESH_S = 5;
const MOST_PROBLEMS = 200;
const STATES = new Map([
  ["lost", "is lost: it has dropped off the map."],
  ["silent", "is on the map, and does not report."],
  ["duplicate", "is the name of several routers. Give each a name and a key of its own."],
  ["untrusted", "has a key that this controller has not issued. Make it one with `cairn key router`."],
]);

// Nothing measured is not the same as no traffic.
const measured = (list) => (list.some((it) => it != null) ? sum(list, (it) => it) : null);

let state = null;
// The query that `state` answers, and when it came.
let answered = null;
let received = 0;
let timer = null;
let serial = 0;

// A router or an object, by its name. It lives in the URL, so it can be shared and gone back to.
const choice = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
const choose = (next) => (location.hash = new URLSearchParams(next));
const age = () => state.age_s + (Date.now() - received) / 1000;

function refresh() {
  draw();
  poll();
}

const settings = { onPick: choose, onChange: refresh };
const routerTable = new Table("routers", [
  { title: "Name", key: "name" },
  { title: "Hit rate", key: "hitRate", hint: "Measured over the last minute" },
  { title: "Offload", key: "offload", hint: "The same, with fills counted" },
  { title: "Hits/s", key: "hits" },
  { title: "Chunks", key: "chunks" },
], { ...settings, limit: 1000 });
const linkTable = new Table("links", [
  { title: "Between", key: "name" },
  { title: "Forth", key: "forth" },
  { title: "Back", key: "back" },
], { ...settings, limit: 200 });
const objectTable = new Table("objects", [
  { title: "Object", key: "name" },
  { title: "Requests", key: "requests" },
  { title: "Copies", key: "copies" },
  { title: "Chunks", key: "chunks" },
], settings);

function query() {
  const { order, limit } = objectTable;
  const { router, object } = choice();
  const asked = { router, object, search: $("search").value, order: `${order.sign < 0 ? "-" : ""}${order.key}`, count: limit };
  // A search that has found the router says nothing of its objects.
  if (router?.toLowerCase().includes(asked.search.toLowerCase())) asked.search = "";
  return String(new URLSearchParams(Object.entries(asked).filter(([, value]) => value != null)));
}

function problems(between) {
  const ofRouters = state.routers.flatMap((it) => {
    const name = isolated(it.name);
    const own = it.faults.map((fault) => `${name}: ${fault.cause}; ${fault.fix}.`);
    return STATES.has(it.state) ? [`${name} ${STATES.get(it.state)}`, ...own] : own;
  });
  const isNews = (link) => !link.up && link.ends.every((at) => state.routers[at].up);
  const ofLinks = state.links.filter(isNews).map((link) => `The link ${between(link)} is lost.`);
  const unmeasured = state.savings ? [] : ["There is no measured hit rate until the routers of all origins report."];
  return [...ofRouters, ...ofLinks, ...state.warnings, ...unmeasured].slice(0, MOST_PROBLEMS);
}

function drawFigures({ between }) {
  const { routers, links, round, savings } = state;
  const stores = routers.flatMap((it) => it.store ?? []);
  const planned = sum(stores, (it) => it.planned);
  const up = (list) => part(list.filter((it) => it.up).length, list.length);
  write($("routers-up"), up(routers));
  write($("links-up"), up(links));
  write($("traffic"), rate(measured(links.flatMap((it) => it.bits_per_s))));
  write($("hits"), count(measured(stores.map((it) => it.rates?.[0]))));
  write($("hit-rate"), percent(savings?.hit_rate));
  write($("offload"), percent(savings?.offload));
  write($("lru"), percent(savings?.lru_hit_rate_estimate));
  write($("planned"), percent(round?.expected_hit_rate ?? round?.byte_hit_rate));
  write($("planned-age"), round ? `${span(state.round_age_s + age())} ago` : "");
  write($("chunks"), part(planned - sum(stores, (it) => it.missing), planned));
  fill($("warnings"), problems(between), () => document.createElement("li"), write);
}

// How long ago a router last reported, if it should have since.
function silence({ age_s }) {
  return age_s != null && age_s > 2 * state.report_period_s ? span(age_s + age()) : "";
}

function drawTables({ router, object, found, between }) {
  const { routers, links } = state;
  const asked = (table) => JSON.stringify([$("search").value, table.order, table.limit]);
  const copies = new Map(object?.copies);
  const routerRows = [...(object ? copies.keys() : found)].map((at) => {
    const { name, state, store, savings } = routers[at];
    const [hitRate, offload, hits] = [savings?.hit_rate, savings?.offload, store?.rates?.[0]];
    const chunks = object ? copies.get(at) : store && store.planned - store.missing;
    const trouble = [state !== "up" && state, silence(routers[at])].filter(Boolean).join(" ");
    const last = object ? count(chunks) : trouble || (store ? part(chunks, store.planned) : "–");
    const cells = [name, percent(hitRate), percent(offload), count(hits), last];
    return { id: name, name, hitRate, offload, hits, chunks, cells, pick: { router: name }, classes: [state, at === router && "chosen"] };
  });
  routerTable.draw(routerTable.sorted(routerRows), asked(routerTable) + object?.name);

  const isNear = (link) => (router >= 0 ? link.ends.includes(router) : link.ends.some((at) => found.has(at)));
  const facing = (link) => (link.ends[1] === router ? { ...link, ends: [...link.ends].reverse(), bits_per_s: [...link.bits_per_s].reverse() } : link);
  const linkRows = links.filter(isNear).map(facing).map((link) => {
    const [name, [forth, back]] = [between(link), link.bits_per_s];
    const pick = { router: routers[link.ends[router >= 0 ? 1 : 0]].name };
    return { id: name, name, forth, back, cells: [name, ...(link.up ? [rate(forth), rate(back)] : ["lost", ""])], pick, classes: [link.state] };
  });
  linkTable.draw(linkTable.sorted(linkRows), asked(linkTable) + router);

  const objectRows = state.found.objects.map(({ name, requests, copies, chunks }) => (
    { id: name, cells: [name, ...[requests, copies, chunks].map(count)], pick: { object: name }, classes: [name === object?.name && "chosen"] }
  ));
  const listed = new URLSearchParams(answered);
  listed.delete("object");
  objectTable.draw(objectRows, String(listed), state.found.total);
}

function facts(router) {
  const { state, origin, controller, cache, store, savings, faults } = router;
  const [hits, misses] = store?.rates ?? [];
  return [
    STATES.has(state) && `It ${STATES.get(state)}`,
    silence(router) && `Its last report is ${silence(router)} old.`,
    ...faults.map((it) => `Fault: ${it.cause}; ${it.fix}.`),
    savings?.hit_rate != null && `In the last minute its hit rate was ${percent(savings.hit_rate)}, and its offload ${percent(savings.offload)}.`,
    savings?.lru_hit_rate_estimate != null && `With LRU everywhere, its hit rate is estimated at ${percent(savings.lru_hit_rate_estimate)}.`,
    origin && "It has an origin.",
    controller && "The controller runs on it.",
    store && `It has ${count(store.planned - store.missing)} of its ${count(store.planned)} planned chunks, and room for ${count(cache)}.`,
    store && `Its store holds ${count(store.stored)} packets, with ${count(hits)} hits and ${count(misses)} misses a second.`,
  ].filter(Boolean).join(" ");
}

function draw() {
  if (!state) return;
  const [chosen, wanted] = [choice(), $("search").value.toLowerCase()];
  const router = state.routers.findIndex((it) => it.name === chosen.router);
  const object = state.object?.name === chosen.object ? state.object : undefined;
  const found = new Set([...state.routers.keys()].filter((at) => state.routers[at].name.toLowerCase().includes(wanted)));
  const between = (link) => link.ends.map((at) => isolated(state.routers[at].name)).join(" → ");
  const name = chosen.router ?? chosen.object;
  $("clear").disabled = name == null && !wanted;
  write($("chosen"), name ?? "");
  if (router >= 0) write($("facts"), facts(state.routers[router]));
  else if (object) write($("facts"), `${count(sum(object.copies, (it) => it[1]))} chunks of it are planned at ${count(object.copies.length)} of the routers.`);
  else if (name == null) write($("facts"), "Choose a router or an object to see more of it.");
  else write($("facts"), answered === query() ? "The controller does not know it." : "");
  write($("age"), age() > FRESH_S ? `These figures are ${span(age())} old.` : "");
  const scene = { state, router, object, found, between, choose };
  drawMap(scene);
  drawFigures(scene);
  drawTables(scene);
}

async function poll() {
  clearTimeout(timer);
  const [own, asked] = [++serial, query()];
  let [fault, next] = [null, null];
  try {
    const answer = await fetch(`state.json?${asked}`, { signal: AbortSignal.timeout(5 * POLL_MS) });
    if (answer.ok) next = await answer.json();
    else fault = await answer.text();
  } catch {
    fault = "the controller does not answer";
  }
  // A later question has been asked meanwhile.
  if (own !== serial) return;
  timer = setTimeout(poll, POLL_MS);
  if (next) [state, answered, received] = [next, asked, Date.now()];
  if (next && age() > FRESH_S + state.report_period_s) fault = "the controller is busy";
  document.body.classList.toggle("stale", fault !== null);
  write($("status"), fault === null ? "Live" : `Out of date: ${fault.trim()}`);
  draw();
}

function clear() {
  $("search").value = "";
  choose({});
  refresh();
}

// A search goes through everything again, whatever was chosen before it.
$("search").oninput = () => {
  history.replaceState(null, "", location.pathname);
  refresh();
};
$("clear").onclick = clear;
addEventListener("keydown", (event) => event.key === "Escape" && clear());
addEventListener("hashchange", refresh);
poll();
