// What changes anything: an operator's commands, and the demo's plant.
import { h } from "./dom.js";
import { convert, unitOf, words } from "./units.js";

// `send` takes a command. The site file decides which are offered, and the daemon checks each again.
export function operatorControls(station, state, send) {
  const may = (action) => station.actions.includes(action);
  const button = (label, command, more) => h("button", { type: "button", onclick: () => send(command), ...more }, label);
  const form = (key, command, ...fields) =>
    h("form", { class: "row", key: `${station.name}\n${key}`, onsubmit: (event) => (event.preventDefault(), send(command(event.target.elements[0].value))) }, fields);

  function setpoint() {
    const unit = unitOf("kPa"), [low, high] = station.setpoints_kpa.map((each) => 10 * convert(each, "kPa"));
    const [min, max] = [Math.ceil(low) / 10, Math.floor(high) / 10];
    return form(unit, (value) => ({ action: "setpoint", value: `${value} ${unit}` }),
      h("label", null, state.supervise ? "Setpoint " : "Setpoint at full load ", h("input", { type: "number", min, max, step: "any", required: "" })),
      h("span", { class: "faint" }, `${min} to ${max} ${unit}`), h("button", null, "Set"));
  }

  const mode = () => h("div", { class: "row" }, "Mode",
    station.modes.map((each) => button(words(each).replace("dp", "Δp"), { action: "mode", mode: each }, { "aria-pressed": String(each === state.mode) })));

  return {
    forAlarm: ({ code, pump, state: standing }) =>
      may("acknowledge") && standing.endsWith("unacknowledged") && button("Acknowledge", { action: "acknowledge", code, pump: pump ?? undefined }),

    forPump({ name, speeds_pct: [low, high] }, pump) {
      if (!may("pump")) return null;
      const pressed = (mode) => ({ "aria-pressed": String(pump.mode === mode) });
      // A field that is out of sight must not keep a speed for the next press of Hand.
      const idle = (pump.mode !== "hand" || low === high) && "";
      const speed = { type: "number", min: Math.ceil(low), max: Math.floor(high), placeholder: "Speed %", "aria-label": `Hand speed of ${name}, %` };
      return form(name, (value) => ({ action: "pump", pump: name, mode: "hand", speed: value ? `${value} %` : undefined }),
        h("input", { ...speed, hidden: idle, disabled: idle, key: idle }),
        h("button", pressed("hand"), "Hand"),
        ["off", "auto", "out_of_service"].map((mode) => button(words(mode), { action: "pump", pump: name, mode }, pressed(mode))));
    },

    panel: [
      may("setpoint") && setpoint(),
      may("mode") && mode(),
      ["release", "reset", "record"].some(may) && h("div", { class: "row" },
        may("release") && button("Release overrides", { action: "release" }),
        may("reset") && button(state.supervise ? "Try again now" : "Reset trips", { action: "reset" }),
        may("record") && button("Save a recording", { action: "record" })),
    ].filter(Boolean),
  };
}

export function demoControls(demo, send) {
  const slider = { type: "range", min: 0, max: 100, live: demo.load_pct, "aria-label": "Demand, %" };
  return [
    h("div", { class: "row" }, "Demand",
      h("input", { ...slider, onchange: (event) => send({ load_pct: Number(event.target.value) }) }),
      h("span", null, `${demo.load_pct} %`),
      h("button", { "aria-pressed": String(!demo.load_held), onclick: () => send({ load_pct: null }) }, "Follow the day")),
    h("div", { class: "row" },
      demo.faults.map(({ label, on }) => h("button", { "aria-pressed": String(on), onclick: () => send({ fault: label, on: !on }) }, label))),
  ];
}
