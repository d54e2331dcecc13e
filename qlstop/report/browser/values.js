// The values that the trees read, and the fields in which the reader sets them.

/** The features move together in any market. So those that the reader has not set are taken from
 * the sampled path that is nearest to those that they have. */
class Values {
  constructor() {
    this.reset();
  }

  reset() {
    this.set = new Map(); // by the reader
    this.anchor = null; // the values of the path that was last picked
  }

  pick(paths, path) {
    this.set = new Map();
    this.anchor = paths.valuesOf(path);
  }

  /** The sampled path that fills in the values that are not set. */
  pathIn(rule) {
    this.anchor ??= rule.paths.valuesOf(rule.tellingPath());
    const guides = [...this.set].filter(([name]) => rule.paths.columns.has(name));
    const axes = [...this.anchor].filter(([name]) => rule.paths.axes.includes(name));
    return rule.paths.nearest(guides.length ? guides : axes);
  }

  /** The names of the values that are set where no sampled path goes. */
  beyondSample(rule) {
    const isBeyond = ([name, value]) => {
      const [low, high] = extent(rule.paths?.columns.get(name) ?? [value]);
      const slack = 1e-5 * Math.max(Math.abs(low), Math.abs(high));
      return value < low - slack || value > high + slack;
    };
    return [...this.set].filter(isBeyond).map(([name]) => name);
  }

  /** The names of the values that no sampled path can then stand in for. */
  unknown(rule) {
    if (!this.beyondSample(rule).length) return [];
    const needed = this.set.has(LEARNED) ? rule.reads.filter((name) => rule.cutNames().has(name)) : rule.reads;
    return [...new Set([...needed, ...(rule.aboveZero ? ["reward"] : [])])].filter((name) => !this.set.has(name));
  }

  /** Every value that a rule reads, by name. */
  of(rule) {
    const middles = () => new Map(fieldNames(rule).map((name) => [name, middleOf(rule, name)]));
    const sampled = rule.paths && (rule.between(this.set) ?? rule.valuesOf(this.pathIn(rule)));
    const values = new Map([...(sampled ?? middles()), ...this.set]);
    // The formula's terms cancel only on values that belong together, so it is not given a mixture.
    const isWhole = !rule.paths || rule.reads.every((name) => this.set.has(name));
    if (rule.learned && isWhole && !this.set.has(LEARNED)) values.set(LEARNED, rule.valueOfWaiting(values));
    return values;
  }
}

function fieldNames(rule) {
  const guard = rule.aboveZero ? ["reward"] : [];
  return [...new Set([...(rule.learned ? [LEARNED] : []), ...rule.reads, ...guard])];
}

/** The ends of a value's slider. They take in every sampled path and every cut. */
function spanOf(rule, name) {
  const cuts = rule.trees.flatMap(splitsOf).filter((node) => rule.inputName(node.input) === name);
  const learned = () => rule.paths?.stops.map((_, path) => rule.valuesOf(path).get(LEARNED));
  const sampled = name === LEARNED ? learned() : rule.paths?.columns.get(name);
  const known = sampled ?? rule.ranges.get(name)?.slice(2) ?? [];
  const [low, high] = extent([...known, ...cuts.map((node) => node.threshold)]);
  if (low > high) return name === "reward" ? [0, 2] : [-1, 1];
  const margin = known.length && low < high ? 0 : 0.5 * (high - low || Math.abs(high) || 1);
  return [low - margin, high + margin];
}

function middleOf(rule, name) {
  const [low, high] = spanOf(rule, name);
  return f32((low + high) / 2);
}

/** A number and a slider for each value. `change` is called with a name and its new value, or null
 * if the field was emptied. Returns the function that shows some values in them. */
function valueFields(rule, change) {
  const fields = fieldNames(rule).map((name, at) => {
    const [min, max] = spanOf(rule, name);
    const number = html("input", { type: "text", inputmode: "decimal", id: `value-${at}`, autocomplete: "off", placeholder: "?" });
    const slider = html("input", { type: "range", min, max, step: "any", "aria-label": `Slider of ${name}` });
    const row = html("div", { class: "value" }, html("label", { for: number.id }, name), number, slider);
    number.addEventListener("input", () => {
      const text = number.value.trim().replace("−", "-");
      const value = f32(text.endsWith("%") ? Number(text.slice(0, -1)) / 100 : Number(text));
      number.setAttribute("aria-invalid", !Number.isFinite(value));
      if (Number.isFinite(value)) change(name, text ? value : null, number);
    });
    slider.addEventListener("input", () => change(name, f32(Number(digits(slider.valueAsNumber, 4))), slider));
    return { name, row, number, slider };
  });
  const direct = rule.cutNames().add("reward").add(LEARNED);
  const rows = (isDirect) => fields.filter(({ name }) => direct.has(name) === isDirect).map(({ row }) => row);
  byId("values").replaceChildren(...rows(true));
  byId("formula-values").replaceChildren(...rows(false));
  byId("formula").hidden = !rows(false).length;

  return (values, set, unknown, editing) => {
    for (const { name, row, number, slider } of fields) {
      row.classList.toggle("set", set.has(name));
      if (slider !== editing) slider.value = values.get(name);
      if (number === editing) continue;
      number.value = set.has(name) ? shortest(values.get(name)) : digits(values.get(name), 6);
      if (unknown.includes(name) || (name === LEARNED && !set.has(name) && unknown.some((x) => x !== "reward"))) number.value = "";
      number.removeAttribute("aria-invalid");
    }
  };
}

/** The names of the values that lie beyond all the training paths. */
function untested(rule, values) {
  return [...rule.ranges]
    .filter(([name, [low, high]]) => {
      const slack = 1e-5 * Math.max(Math.abs(low), Math.abs(high));
      return values.get(name) < low - slack || values.get(name) > high + slack;
    })
    .map(([name]) => name);
}
