// One date's rule, and what it decides. Arithmetic is in float32, as in qlstop's own kernels.

const f32 = Math.fround;
const LEARNED = "value_of_waiting";
const STOPPING_LEAF = -2;
const BLEND_ROUNDING = f32(2.5e-7);

function unpacked(text, Kind) {
  return new Kind(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

/** The roots of the trees. A path goes to a split's `yes` child if input <= threshold. */
function linkedTrees(nodes) {
  const inputs = unpacked(nodes.inputs, Int32Array);
  const thresholds = unpacked(nodes.thresholds, Float32Array);
  const traffic = nodes.traffic && unpacked(nodes.traffic, Int32Array);
  const roots = [];
  let next = 0;
  function read() {
    const at = next++;
    const node = { paths: traffic ? traffic[at] : null };
    if (inputs[at] < 0) return { ...node, leaves: 1, stops: inputs[at] === STOPPING_LEAF };
    const [yes, no] = [read(), read()];
    const leaves = yes.leaves + no.leaves;
    return { ...node, leaves, input: inputs[at], threshold: thresholds[at], yes, no };
  }
  while (next < inputs.length) roots.push(read());
  return roots;
}

const splitsOf = (node) => (node.yes ? [node, ...splitsOf(node.yes), ...splitsOf(node.no)] : []);

/** Some sampled paths on one date: a column of values for each name, which of them stop, and which
 * are decided without the trees. */
class Paths {
  constructor({ axes, values, stops, unasked, count }) {
    const flags = (bits) => Array.from({ length: count }, (_, at) => Boolean((bits[at >> 3] >> (at & 7)) & 1));
    this.axes = axes;
    this.columns = new Map(values.map(([name, row]) => [name, unpacked(row, Float32Array)]));
    [this.stops, this.unasked] = [stops, unasked].map((text) => flags(unpacked(text, Uint8Array)));
  }

  valuesOf(path) {
    return new Map(Array.from(this.columns, ([name, column]) => [name, column[path]]));
  }

  /** The path that comes closest to some values, each measured against its own range. */
  nearest(wanted) {
    const distances = new Float64Array(this.stops.length);
    for (const [name, value] of wanted) {
      const column = this.columns.get(name) ?? [];
      const [low, high] = extent(column);
      column.forEach((own, path) => (distances[path] += ((own - value) / (high - low || 1)) ** 2));
    }
    return distances.indexOf(extent(distances)[0]);
  }
}

class Rule {
  constructor(date, features) {
    Object.assign(this, { features, words: date.words, aboveZero: date.aboveZero });
    this.trees = linkedTrees(date.nodes);
    this.blends = date.blends;
    this.paths = date.paths?.count ? new Paths(date.paths) : null;
    this.reads = date.reads.map((index) => features[index]);
    this.learned = date.learned && {
      clip: date.learned.clip,
      centre: unpacked(date.learned.centre, Float32Array),
      scale: unpacked(date.learned.scale, Float32Array),
      coefficients: unpacked(date.learned.coefficients, Float32Array),
    };
    // For each feature that is read: its ends on all the training paths, then on the usual ones.
    const ends = date.ranges ? unpacked(date.ranges, Float32Array) : null;
    this.ranges = new Map(ends ? this.reads.map((name, at) => [name, ends.slice(4 * at, 4 * at + 4)]) : []);
  }

  inputName(input) {
    return this.blends.length ? this.blends[input][3] : this.features[input];
  }

  /** The features that a split reads itself, and not through the learned one. */
  cutNames() {
    const inputs = this.trees.flatMap(splitsOf).map((node) => node.input);
    const parts = ([first, second, weight]) => (weight ? [first, second] : [first]);
    const indices = this.blends.length ? inputs.flatMap((input) => parts(this.blends[input])) : inputs;
    return new Set(indices.map((index) => this.features[index]));
  }

  /** A sampled path's values, with the learned one. */
  valuesOf(path) {
    const values = this.paths.valuesOf(path);
    return this.learned ? values.set(LEARNED, this.valueOfWaiting(values)) : values;
  }

  /** If the paths lie along one quantity, and that alone is set: the values between its neighbours. */
  between(set) {
    const [name, ...others] = this.paths.axes;
    if (others.length || set.size !== 1 || !set.has(name)) return null;
    const levels = this.paths.columns.get(name);
    const above = levels.findIndex((level) => level > set.get(name));
    if (above < 1) return null;
    const share = (set.get(name) - levels[above - 1]) / (levels[above] - levels[above - 1]);
    const [low, high] = [this.valuesOf(above - 1), this.valuesOf(above)];
    const mixed = (a, b) => (Number.isInteger(a) && Number.isInteger(b) ? (share < 0.5 ? a : b) : f32(a + share * (b - a)));
    return new Map(Array.from(low, ([key, value]) => [key, mixed(value, high.get(key))]));
  }

  /** A path to show first: of those that stop, a middling one on which most trees disagree. */
  tellingPath() {
    const { stops, columns, axes } = this.paths;
    const stopping = [...stops.keys()].filter((path) => stops[path]);
    const ayes = stopping.map((path) => this.decide(this.valuesOf(path)).ayes);
    const fewest = extent(ayes.filter((count) => count > 0.6 * this.trees.length))[0];
    const closest = stopping.filter((_, at) => ayes[at] === fewest);
    const [among, column] = [closest.length ? closest : [...stops.keys()], columns.get(axes[0])];
    return among.sort((a, b) => column[a] - column[b])[among.length >> 1];
  }

  /** A blend is first - weight x second. It errs low by its own rounding, so that a value which
   * equals a threshold when worked by hand is not above it. */
  inputValue(input, values) {
    if (!this.blends.length) return values.get(this.features[input]);
    const [first, second, weight] = this.blends[input];
    const value = values.get(this.features[first]);
    if (!weight) return value;
    const part = f32(values.get(this.features[second]) * f32(weight));
    return f32(f32(value - part) - f32(BLEND_ROUNDING * f32(Math.abs(value) + Math.abs(part))));
  }

  /** The same as a person would work it out from the digits shown. */
  inputText(input, values) {
    const [first, second, weight] = this.blends[input] ?? [input, input, 0];
    const shown = (index) => Number(shortest(values.get(this.features[index])));
    return digits(weight ? Number((shown(first) - weight * shown(second)).toFixed(10)) : shown(first), 8);
  }

  /** The sum of coefficients[i][j] z[i] z[j], where z is 1 and then the clipped standard scores. */
  valueOfWaiting(values) {
    const { clip, centre, scale, coefficients } = this.learned;
    const scores = [1];
    scale.forEach((factor, index) => {
      const score = factor && f32(f32(values.get(this.features[index]) - centre[index]) * factor);
      scores.push(Math.min(Math.max(score, -clip), clip));
    });
    const term = (weight, at) => weight * scores[Math.floor(at / scores.length)] * scores[at % scores.length];
    return f32(coefficients.reduce((sum, weight, at) => sum + term(weight, at), 0));
  }

  /** The nodes that these values pass, from a root to its leaf. */
  way(root, values) {
    const nodes = [root];
    for (let node = root; node.yes; nodes.push(node)) {
      node = this.inputValue(node.input, values) <= node.threshold ? node.yes : node.no;
    }
    return nodes;
  }

  /** Each tree's way and vote, and what they come to. A tie stops. */
  decide(values) {
    const ways = this.trees.map((root) => this.way(root, values));
    const votes = ways.map((way) => way.at(-1).stops);
    const ayes = votes.filter(Boolean).length;
    const carried = 2 * ayes >= votes.length;
    const isWorthless = this.aboveZero && !(values.get("reward") > 0);
    return { ways, votes, ayes, stops: carried && !isWorthless, overruled: carried && isWorthless };
  }
}
