// Polls the daemon, keeps what the reader has chosen, and says when what is shown is old.
import { operatingChart, trendChart } from "./charts.js";
import { demoControls, operatorControls } from "./controls.js";
import { byId, patch } from "./dom.js";
import * as supervising from "./supervising.js";
import { clock, prose, units } from "./units.js";
import * as views from "./views.js";

const POLL_MS = 1000, PATIENCE_MS = 3000, STALE_MS = 4000, RECENT_S = 900;

let site, live, token, chosen, answerTimer;
let trend = [], day = { rows: [] }, heardAt = Date.now(), turn = 0, allValves = false;

// A browser that is set to keep nothing throws on the mere mention of its storage.
function kept(store, name, value) {
  try {
    return value === undefined ? window[store].getItem(name) : window[store].setItem(name, value);
  } catch {
    return null;
  }
}

const about = (path, more) => `${path}?${new URLSearchParams({ station: chosen, ...more })}`;

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw response;
  return response.json();
}

async function refresh() {
  const mine = ++turn;
  try {
    if (!site) {
      site = await get("page/site");
      const names = site.stations.map((each) => each.name), wanted = chosen ?? new URLSearchParams(location.hash.slice(1)).get("station");
      [chosen, trend, live] = [names.includes(wanted) ? wanted : names[0], [], undefined];
      token = site.demo_token ?? kept("sessionStorage", "token");
    }
    const latest = await get(about("page/live", { since: trend.at(-1)?.[0] ?? 0 }));
    if (mine !== turn) return;
    if (latest.boot !== site.boot) return void (site = undefined);
    // Rows from the future are from before the daemon's clock was put back.
    trend = [...trend, ...latest.trend].filter(([time]) => time > latest.now - RECENT_S && time <= latest.now + 1);
    [live, heardAt] = [latest, Date.now()];
    if (byId("range").value > RECENT_S && (day.of !== chosen || latest.now - day.at > 60)) {
      day = { of: chosen, at: latest.now, rows: await get(about("page/day")) };
    }
  } catch (error) {
    // A station that has gone means another site file.
    if (error.status === 404) site = undefined;
  }
  render();
}

async function post(path, body) {
  let answer;
  try {
    const headers = { "Content-Type": "application/json", Authorization: `Bearer ${token}` };
    const response = await fetch(about(path), { method: "POST", headers, body: JSON.stringify(body), signal: AbortSignal.timeout(12000) });
    if (response.status === 401) setToken("");
    answer = await response.json();
  } catch {
    answer = { accepted: false, message: "There was no answer. It may or may not have been done." };
  }
  byId("answer").className = answer.accepted ? "good" : "critical";
  byId("answer").textContent = prose(answer.message);
  clearTimeout(answerTimer);
  answerTimer = setTimeout(() => (byId("answer").textContent = ""), 8000);
  await refresh();
}

// The time is the daemon's own, since a plant room's clock may be far from a phone's.
function command(fields) {
  const id = [...crypto.getRandomValues(new Uint32Array(3))].map((each) => each.toString(16)).join("");
  return post("api/command", { id, time: live.now + (Date.now() - heardAt) / 1000, by: "page", ...fields });
}

function choose(name) {
  [chosen, trend] = [name, []];
  history.replaceState(null, "", `#${new URLSearchParams({ station: name })}`);
  refresh();
}

function setToken(value) {
  kept("sessionStorage", "token", (token = value));
  render();
}

function showAge() {
  const age = Date.now() - heardAt, lost = age > STALE_MS, stalled = live && !live.cycling && live.state.state !== "starting";
  const since = live ? ` since ${clock(heardAt / 1000)}. What is shown is from then` : "";
  const warning = lost ? `No contact with pumpctl${since}.` : stalled ? "This station's control loop is not running. Its figures are old." : "";
  patch(byId("stale"), [warning]);
  byId("stale").hidden = !warning;
  byId("contact").textContent = warning ? "Stale" : live ? "Live" : "Connecting";
  byId("contact").className = `pill ${warning ? "critical" : live ? "good" : ""}`;
  document.body.classList.toggle("stale", Boolean(warning));
  // A command must not be given on what is no longer so.
  for (const control of document.querySelectorAll("main :is(.pump, .alarm, #operator, #demo) button")) control.disabled = lost;
}

function fill(id, children, card) {
  patch(byId(id), children);
  if (card) byId(card).hidden = !children.length;
}

function render() {
  if (site && live?.station === chosen) draw(site.stations.find((each) => each.name === chosen), live.state);
  showAge();
}

function draw(station, state) {
  const controls = operatorControls(token && site.has_token ? station : { ...station, actions: [] }, state, command);
  const alarms = live.stations.flatMap((each) => each.alarms).length;
  document.title = `${alarms ? `(${alarms}) ` : ""}${site.site} · pumpctl`;
  document.querySelector("main").hidden = false;
  byId("lock").hidden = !site.has_token;
  byId("lock").textContent = token ? "Lock" : "Unlock";
  fill("site", [site.site]);
  fill("version", [`pumpctl ${site.version}`, site.demo_token ? ", on a simulated plant" : !site.has_token && ", read-only"]);
  fill("stations", views.stationList(live.stations, chosen, choose));
  const amongAlarms = byId("alarms").contains(document.activeElement);
  fill("alarms", views.alarmList(state, controls.forAlarm));
  // An acknowledged alarm loses its button, and the keyboard must not lose its place.
  if (amongAlarms && document.activeElement === document.body) byId("alarms").focus({ preventScroll: true });
  const supervises = Boolean(state.supervise), own = supervises ? supervising : views;
  document.body.classList.toggle("supervises", supervises);
  fill("figures", own.figures(station, state));
  fill("pumps", views.pumpList(station, state, controls.forPump), "pump-card");
  fill("supervise", supervises ? supervising.setpointList(station, state) : [], "supervise-card");
  fill("energy", own.energyList(state), "energy-card");
  byId("point-card").hidden = supervises;
  fill("events", views.eventList(live.events, live.now));
  fill("sensors", views.sensorList(state), "sensor-card");
  fill("valves", views.valveList(state, allValves, (open) => { allValves = open; render(); }), "valve-card");
  fill("operator", controls.panel, "operator-card");
  fill("demo", live.demo?.faults ? demoControls(live.demo, (request) => post("page/demo", request)) : [], "demo-card");

  const span = Number(byId("range").value), rows = span > RECENT_S ? (day.of === chosen ? day.rows : []) : trend;
  // Until there is that much, the axis fits what there is.
  const start = Math.max(live.now - span, Math.min(live.now - span / 8, rows[0]?.[0] ?? Infinity));
  const width = byId("trends").clientWidth, trends = own.trendsOf(station, state);
  const [upper, lower] = (supervises ? ["supervise", "valves"] : ["pumps", "point"]).map(byId);
  const beside = Math.min(upper.offsetHeight + lower.offsetHeight + 44, supervises ? 600 : Infinity);
  const height = byId("trend-card").offsetTop === upper.parentNode.offsetTop ? Math.max(110, Math.floor(beside / trends.length) - 24) : 120;
  fill("point", [!supervises && operatingChart(station, state, live.curve, byId("point").clientWidth, 220)]);
  fill("trends", trends.map((each) => trendChart(each, rows, [start, live.now], width, height)));
}

const dark = matchMedia("(prefers-color-scheme: dark)");

function applySettings() {
  const theme = byId("theme").value;
  document.documentElement.dataset.theme = theme === "auto" ? (dark.matches ? "dark" : "light") : theme;
  units.us = byId("units").value === "us";
  render();
}

for (const id of ["units", "theme"]) {
  byId(id).value = kept("localStorage", id) ?? byId(id).value;
  byId(id).onchange = () => (kept("localStorage", id, byId(id).value), applySettings());
}
dark.onchange = applySettings;
byId("range").onchange = document.onvisibilitychange = refresh;
byId("lock").onclick = () => (token ? setToken("") : site.demo_token ? setToken(site.demo_token) : byId("unlock").showModal());
byId("cancel").onclick = () => byId("unlock").close();
byId("unlock").onsubmit = async (event) => {
  event.preventDefault();
  const given = byId("token").value.trim();
  byId("token").value = "";
  const reply = await fetch("page/token", { headers: { Authorization: `Bearer ${given}` }, signal: AbortSignal.timeout(PATIENCE_MS) }).catch(() => null);
  byId("refused").textContent = reply?.ok ? "" : reply?.status === 401 ? "That token is wrong." : "There was no answer.";
  if (reply?.ok) (setToken(given), byId("unlock").close());
};
addEventListener("resize", render);
applySettings();
setInterval(showAge, 500);
for (;;) {
  if (!document.hidden) await refresh();
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
