"use strict";
// Its frames may be replaced, and `redraw` then shows them.
const stationMap = (() => {
  const byId = (id) => document.getElementById(id);
  const map = JSON.parse(byId("map-data").textContent);
  const canvas = document.querySelector("canvas");
  const pen = canvas.getContext("2d");
  const [measure, operator, epoch] = ["measure", "operator", "epoch"].map(byId);

  const RAMP = [[253, 231, 37], [94, 201, 98], [33, 145, 140], [59, 82, 139], [68, 1, 84]]; // Viridis, light to dark.
  const SHAPES = [["●", 24, 0], ["■", 4, 0.125], ["▲", 3, -0.25], ["◆", 4, 0], ["▼", 3, 0.25]]; // Sign, corners, turn.
  const FIGURES = { hit_ratio: "hit ratio", backhaul_mbps: "backhaul (Mbit/s)", load: "load", price: `price (${map.currency})` };
  const MEASURES = { ...FIGURES, load: "load (share of airtime)", price: `mean price of a block (${map.currency})`, operator: "operator", shard: "shard" };
  const BLANKS = { hit_ratio: "down, or no requests", backhaul_mbps: "down", load: "down; ringed: overloaded", price: "nothing sold" };
  const ends = (values) => values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);

  for (const [key, label] of Object.entries(MEASURES)) if (map[key]) measure.add(new Option(label, key));
  map.operators.forEach((name, number) => operator.add(new Option(name, number)));
  epoch.max = map.epochs.length - 1;
  // Stations that learn expect no traffic in their first epoch.
  epoch.value = Math.max((map.load ?? []).findIndex((loads) => loads.some(Boolean)), 0);
  epoch.disabled = map.epochs.length === 1;

  const top = { hit_ratio: 1, load: 1 };
  const [[west, east], [south, north]] = [ends(map.x), ends(map.y)];
  let shown = [];

  // Prices and rates have long tails, so their scales end at the 98th percentile.
  function redraw() {
    for (const key of ["price", "backhaul_mbps"]) {
      const values = (map[key] || []).flat().filter((value) => value !== null).sort((a, b) => a - b);
      top[key] = values[Math.ceil(0.98 * (values.length - 1))] || 1;
    }
    draw();
  }

  function colour(station) {
    if (measure.value === "operator") return map.colours[map.operator[station] % map.colours.length];
    // Hues a golden angle apart, so that shards with near numbers, which lie side by side, never look alike.
    if (measure.value === "shard") return `hsl(${(map.shard[station] * 137.5) % 360} 65% ${40 + 12 * (map.shard[station] % 3)}%)`;
    const value = map[measure.value][epoch.value][station];
    if (value === null) return "#fff";
    const at = Math.min(value / top[measure.value], 1) * (RAMP.length - 1);
    const low = Math.min(Math.floor(at), RAMP.length - 2);
    return `rgb(${RAMP[low].map((level, part) => level + (at - low) * (RAMP[low + 1][part] - level))})`;
  }

  function drawStation({ station, x, y }, radius) {
    const [, corners, turn] = SHAPES[map.operator[station] % SHAPES.length];
    pen.beginPath();
    for (let corner = 0; corner < corners; corner++) {
      const angle = 2 * Math.PI * (corner / corners + turn), reach = radius * (corners > 4 ? 1 : 1.25);
      pen.lineTo(x + reach * Math.cos(angle), y + reach * Math.sin(angle));
    }
    pen.closePath();
    pen.fillStyle = colour(station);
    pen.fill();
    const overloaded = map.load && map.load[epoch.value][station] >= 1;
    [pen.strokeStyle, pen.lineWidth] = overloaded ? ["#D55E00", 3] : ["#555", radius > 4 ? 0.8 : 0.25];
    pen.stroke();
  }

  function drawLegend() {
    const item = (text, style = {}) => {
      const span = document.createElement("span");
      span.textContent = text;
      Object.assign(span.style, style);
      return span;
    };
    const byOperator = measure.value === "operator";
    const items = map.operators.slice(0, 12).map((name, number) => {
      const entry = item(` ${name}`);
      entry.prepend(item(SHAPES[number % SHAPES.length][0], byOperator ? { color: map.colours[number % map.colours.length] } : {}));
      return entry;
    });
    if (measure.value === "shard") {
      items.push(item(`${ends(map.shard)[1]} shards, a colour for each. Networks overlap, so choose one operator to see their borders.`));
    } else if (!byOperator) {
      const scale = item("0"), ramp = item("", { background: `linear-gradient(90deg, ${RAMP.map((c) => `rgb(${c})`)})` });
      ramp.className = "ramp";
      scale.append(ramp, measure.value === "hit_ratio" ? "1" : `${top[measure.value]} or more`);
      items.push(scale, item(`white: ${BLANKS[measure.value]}`));
    }
    byId("legend").replaceChildren(...items);
  }

  function draw() {
    const [width, height, sharpness] = [canvas.clientWidth, canvas.clientHeight, window.devicePixelRatio];
    [canvas.width, canvas.height] = [width * sharpness, height * sharpness];
    pen.scale(sharpness, sharpness);
    const perMetre = Math.min((width - 60) / (east - west || 100), (height - 60) / (north - south || 100));
    shown = map.ids
      .map((_, station) => ({
        station,
        x: width / 2 + (map.x[station] - (west + east) / 2) * perMetre,
        y: height / 2 - (map.y[station] - (south + north) / 2) * perMetre,
      }))
      .filter(({ station }) => operator.value < 0 || map.operator[station] === +operator.value);
    const radius = Math.max(1.6, Math.min(11, 160 / Math.sqrt(shown.length)));
    shown.forEach((point) => drawStation(point, radius));

    const barM = 10 ** Math.floor(Math.log10(250 / perMetre));
    pen.fillStyle = "#333";
    pen.font = "12px system-ui";
    pen.fillRect(14, height - 14, barM * perMetre, 2);
    pen.fillText(barM >= 1000 ? `${barM / 1000} km` : `${barM} m`, 14, height - 20);
    byId("epoch-shown").value = map.epochs[epoch.value];
    drawLegend();
  }

  canvas.addEventListener("pointermove", ({ offsetX, offsetY }) => {
    const away = ({ x, y }) => Math.hypot(x - offsetX, y - offsetY);
    const { station } = shown.reduce((best, point) => (away(point) < away(best) ? point : best));
    const figures = Object.keys(FIGURES).filter((key) => map[key]).map((key) => `${FIGURES[key]} ${map[key][epoch.value][station] ?? "none"}`);
    if (map.shard) figures.push(`shard ${map.shard[station]}`);
    byId("pointed").textContent = [map.ids[station], map.operators[map.operator[station]], ...figures].join(" · ");
  });
  for (const control of [measure, operator, epoch]) control.addEventListener("input", draw);
  window.addEventListener("resize", draw);
  redraw();
  return Object.assign(map, { redraw });
})();
