// The two charts: the chance of exercise on each date, and the stopping region.

const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });

/** A bar for each date, which picks that date. The last is cut short if it would dwarf the rest. */
function drawProbabilities(element, dates, chosen, pick) {
  const [width, tall] = [element.clientWidth, 40];
  const pitch = width / dates.length;
  const chances = dates.map((date) => date.probability ?? 0);
  const top = Math.min(extent(chances)[1], 1.5 * extent(chances.slice(0, -1))[1]) || 1;
  const every = Math.ceil(34 / pitch);
  const days = dates.map((date, at) => {
    const [bar, height] = [Math.min(0.75 * pitch, 56), Math.max(tall * Math.min(chances[at] / top, 1), 1.5)];
    const isNamed = at === chosen || (date.number % every === 0 && Math.abs(at - chosen) * pitch > 26);
    const middle = pitch * (at + 0.5);
    const kind = `day${at === chosen ? " chosen" : ""}${date.nodes ? "" : " last"}`;
    return svg(
      "g",
      { class: kind, onclick: () => pick(at) },
      svg("title", {}, date.heading + (date.probability === null ? "" : `: ${percent(date.probability)}`)),
      svg("rect", { class: "slot", x: pitch * at, width: pitch, height: tall + 20, rx: 4 }),
      svg("rect", { class: "bar", x: middle - bar / 2, y: 4 + tall - height, width: bar, height, rx: Math.min(bar / 4, 2) }),
      chances[at] > top && svg("path", { d: `M${middle - bar / 2},16l${bar},-5`, stroke: "#fff", "stroke-width": 3 }),
      isNamed && svg("text", { x: Math.min(Math.max(middle, 10), width - 10), y: tall + 17 }, String(date.number)),
    );
  });
  element.replaceChildren(svg("svg", { width, height: tall + 20 }, ...days));
}

/** A linear map from values to pixels, with its inverse and some round values to mark. */
function axisOf([low, high], from, to) {
  const margin = 0.03 * (high - low || Math.abs(high) || 1);
  const [first, span] = [low - margin, high - low + 2 * margin];
  const power = 10 ** Math.floor(Math.log10(span / 4));
  const step = power * [1, 2, 5, 10].find((each) => span / (each * power) <= 5.5);
  const ticks = [];
  for (let at = Math.ceil(first / step); at * step <= first + span; at++) ticks.push(at * step);
  return {
    ticks,
    pixel: (value) => from + ((to - from) * (value - first)) / span,
    value: (pixel) => first + (span * (pixel - from)) / (to - from),
    clamped(value) {
      return this.pixel(Math.min(Math.max(value, first), first + span));
    },
  };
}

/** Clear a canvas and draw two axes, each given as {name, range, isRate}. */
function plotOn(canvas, across, up) {
  const [width, height, pen] = [canvas.clientWidth, canvas.clientHeight, canvas.getContext("2d")];
  const style = getComputedStyle(canvas);
  const colours = {};
  const colour = (name) => (colours[name] ??= style.getPropertyValue(`--${name}`));
  const label = (value, isRate) =>
    isRate ? `${digits(100 * value, 4)}%` : Math.abs(value) < 1e4 ? digits(value, 5) : COMPACT.format(value);
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  pen.scale(devicePixelRatio, devicePixelRatio);
  const [top, bottom] = [18, height - 30];
  const y = axisOf(up.range, bottom, top);
  const left = 6 + extent(y.ticks.map((tick) => textWidth(label(tick, up.isRate), "11px")))[1];
  const x = axisOf(across.range, left, width - 8);
  const write = (text, align, ...at) => {
    Object.assign(pen, { font: `11px ${fontFamily}`, fillStyle: colour("soft"), textAlign: align });
    pen.fillText(text, ...at);
  };
  for (const tick of y.ticks) {
    write(label(tick, up.isRate), "right", left - 5, y.pixel(tick) + 4);
    pen.fillStyle = colour("line");
    pen.fillRect(left, Math.round(y.pixel(tick)), width - left, 1);
  }
  for (const tick of x.ticks) write(label(tick, across.isRate), "center", x.pixel(tick), bottom + 13);
  write(up.name, "left", 0, 10);
  write(across.name, "right", width, height - 2);

  function mark(atX, atY) {
    for (const [ink, thickness] of [["card", 5], ["ink", 2]]) {
      Object.assign(pen, { globalAlpha: 1, strokeStyle: colour(ink), lineWidth: thickness });
      pen.beginPath();
      pen.arc(x.clamped(atX), y.clamped(atY), 5.5, 0, 2 * Math.PI);
      pen.stroke();
    }
  }
  return { pen, x, y, colour, mark };
}

/** With two quantities: one date's paths as dots. Returns what a click at a pixel means. */
function drawCloud(canvas, policy, chosen, values) {
  const { paths } = policy.ruleOn(chosen);
  const [xs, ys] = paths.axes.map((name) => paths.columns.get(name));
  const sides = paths.axes.map((name) => ({ name, range: extent(paths.columns.get(name)), isRate: policy.drawsRates }));
  const { pen, x, y, colour, mark } = plotOn(canvas, ...sides);
  for (const stopping of [false, true]) {
    Object.assign(pen, { fillStyle: colour(decisionWord(stopping)), globalAlpha: stopping ? 0.8 : 0.45 });
    paths.stops.forEach((stops, path) => {
      if (stops !== stopping) return;
      pen.beginPath();
      pen.arc(x.pixel(xs[path]), y.pixel(ys[path]), 1.9, 0, 2 * Math.PI);
      pen.fill();
    });
  }
  mark(...paths.axes.map((name) => values.get(name)));
  return (atX, atY) => {
    const wanted = new Map([[paths.axes[0], x.value(atX)], [paths.axes[1], y.value(atY)]]);
    return { date: chosen, path: paths.nearest(wanted) };
  };
}

/** With one quantity: a column for each date, coloured by the decision at each level. */
function drawBands(canvas, policy, chosen, values) {
  const [name] = policy.ruleOn(chosen).paths.axes;
  const days = policy.dates
    .map(({ time }, date) => ({ date, time, paths: policy.ruleOn(date)?.paths }))
    .filter((day) => day.paths);
  const range = extent(days.flatMap((day) => extent(day.paths.columns.get(name))));
  const end = policy.dates.at(-1).time;
  const edges = [...days.map((day, at) => ((days[at - 1]?.time ?? 0) + day.time) / 2), (days.at(-1).time + end) / 2];
  const { pen, x, y, colour, mark } = plotOn(
    canvas,
    { name: policy.timeUnit, range: [0, end] },
    { name, range, isRate: policy.drawsRates },
  );
  days.forEach(({ date, paths }, at) => {
    const levels = paths.columns.get(name);
    const [left, right] = [edges[at], edges[at + 1]].map((time) => Math.round(x.pixel(time)));
    let from = levels[0];
    paths.stops.forEach((stops, path) => {
      if (paths.stops[path + 1] === stops) return;
      const to = (levels[path] + (levels[path + 1] ?? levels[path])) / 2;
      Object.assign(pen, { fillStyle: colour(decisionWord(stops)), globalAlpha: date === chosen ? 1 : stops ? 0.5 : 0.28 });
      pen.fillRect(left, y.pixel(to), Math.max(right - left, date === chosen ? 2 : 0), Math.max(y.pixel(from) - y.pixel(to), 1));
      from = to;
    });
  });
  mark(policy.dates[chosen].time, values.get(name));
  return (atX, atY) => {
    const day = days.find((_, at) => x.value(atX) < edges[at + 1]) ?? days.at(-1);
    return { date: day.date, path: day.paths.nearest(new Map([[name, y.value(atY)]])) };
  };
}
