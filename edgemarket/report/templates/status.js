"use strict";
(() => {
  const EVERY_MS = 1000, PATIENCE_MS = 5000, MOST_ROWS = 200;
  const byId = (id) => document.getElementById(id);
  const rounded = (value) => (value === null ? null : +value.toPrecision(3));
  const figure = (value) => (value === null ? "-" : (value < 1000 ? rounded(value) : Math.round(value)).toLocaleString("en", { maximumFractionDigits: 6 }));
  const percent = (share) => (share === null ? "-" : `${(100 * share).toFixed(1)}%`);

  function row(one, station) {
    const line = document.createElement("tr");
    const names = [stationMap.ids[station], stationMap.operators[stationMap.operator[station]], one.up ? "up" : "down"];
    const amounts = [one.held_bytes / 1e6, one.capacity_bytes / 1e6, one.backhaul_mbps, one.load, one.price];
    [...names, figure(one.requests), percent(one.hit_ratio), ...amounts.map(figure)].forEach((text, column) =>
      Object.assign(line.insertCell(), { textContent: text, className: column < names.length ? "name" : "" }));
    line.className = one.up ? "" : "trouble";
    return line;
  }

  function say(text, isTrouble) {
    Object.assign(byId("state"), { textContent: text, className: isTrouble ? "aside trouble" : "aside" });
  }

  function show(status) {
    const isLate = status.plan_age_s > 2 * byId("state").dataset.epochS + 10;
    const plan = `${status.policy} · epoch ${status.epoch} · planned ${figure(Math.round(status.plan_age_s))} s ago`;
    const troubles = [...(isLate ? ["no new plan has come, so this one stands"] : []), ...status.alarms];
    say([plan, ...troubles].join(" · "), troubles.length > 0);
    byId("hit-ratio").textContent = percent(status.hit_ratio);
    byId("backhaul").textContent = figure(status.backhaul_mbps);
    byId("rate").textContent = figure(status.requests_per_s);
    byId("up").textContent = `${status.up} of ${status.stations.length}`;
    // In a large network, those that are down come first.
    const rows = [...status.stations.entries()];
    if (rows.length > MOST_ROWS) rows.sort(([, one], [, other]) => one.up - other.up);
    byId("stations").replaceChildren(...rows.slice(0, MOST_ROWS).map(([station, one]) => row(one, station)));
    for (const key of ["hit_ratio", "backhaul_mbps", "load", "price"]) {
      stationMap[key] = [status.stations.map((one) => (one.up ? rounded(one[key]) : null))];
    }
    stationMap.redraw();
  }

  async function ask() {
    try {
      // With a name and password in the page's own address, a relative one would be refused.
      const address = location.origin + location.pathname + "status";
      show(await (await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) })).json());
    } catch {
      say("Steering does not answer. These are its last figures.", true);
    }
    setTimeout(ask, EVERY_MS);
  }
  ask();
})();
