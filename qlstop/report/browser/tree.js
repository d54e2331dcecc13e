// Drawing a tree: large, with its branches as wide as their share of the paths; and as a thumbnail.

const NODE_HEIGHT = 42;
const LEVEL_HEIGHT = 88;
const NODE_GAP = 16;
const WIDEST_BRANCH = 24;
const LEAVES_AT_FIRST = 6; // the rest are folded
const SMALLEST_SCALE = 0.8; // below it, the tree scrolls sideways
const LONGEST_NAME = 32;

/** The splits that are open at first: the busiest ones, until enough leaves show. */
function busiestSplits(root) {
  const [open, edge] = [new Set(), [root]];
  const weight = (node) => node.paths ?? node.leaves;
  const wanted = root.leaves <= LEAVES_AT_FIRST + 1 ? root.leaves : LEAVES_AT_FIRST;
  while (open.size + 1 < wanted) {
    const node = edge.filter((each) => each.yes).sort((a, b) => weight(b) - weight(a))[0];
    edge.splice(edge.indexOf(node), 1, node.yes, node.no);
    open.add(node);
  }
  return open;
}

/** Reingold and Tilford's layout: two subtrees stand as close as their outlines allow.
 * `lefts` and `rights` are a subtree's outline on each level, measured from its root. */
function laidOut(node, isOpen, widthOf, gap) {
  const width = widthOf(node);
  const place = { node, width, lefts: [-width / 2], rights: [width / 2], children: [] };
  if (!node.yes || !isOpen(node)) return place;
  const [yes, no] = [node.yes, node.no].map((child) => laidOut(child, isOpen, widthOf, gap));
  const overlaps = yes.rights.slice(0, no.lefts.length).map((right, level) => right - no.lefts[level]);
  const half = (extent(overlaps)[1] + gap) / 2;
  for (let level = 0; level < Math.max(yes.lefts.length, no.lefts.length); level++) {
    place.lefts.push(level < yes.lefts.length ? yes.lefts[level] - half : no.lefts[level] + half);
    place.rights.push(level < no.rights.length ? no.rights[level] + half : yes.rights[level] - half);
  }
  place.children = [{ ...yes, shift: -half }, { ...no, shift: half }];
  return place;
}

/** Every place of a layout, with its position and its parent. */
function positioned(place, x = 0, level = 0, parent = null) {
  const own = { ...place, x, level, parent };
  return [own, ...place.children.flatMap((child) => positioned(child, x + child.shift, level + 1, own))];
}

function thumbnail(root) {
  const open = busiestSplits(root);
  const layout = laidOut(root, (node) => open.has(node), () => 0, 1);
  const [left, right] = extent([...layout.lefts, ...layout.rights]);
  const across = Math.min(30 / (right - left || 1), 14);
  const down = Math.min(22 / (layout.lefts.length - 1 || 1), 11);
  const top = 13 - (down * (layout.lefts.length - 1)) / 2;
  const point = ({ x, level }) => [17 + across * (x - (left + right) / 2), top + down * level];
  const places = positioned(layout);
  const lines = places.slice(1).map((place) => `M${point(place.parent)}L${point(place)}`);
  const dots = places
    .filter((place) => !place.node.yes)
    .map((leaf) => svg("circle", { class: decisionWord(leaf.node.stops), cx: point(leaf)[0], cy: point(leaf)[1], r: 2.3 }));
  return svg("svg", { viewBox: "0 0 34 26", "aria-hidden": true }, svg("path", { d: lines.join("") }), ...dots);
}

/** Draw one tree of a rule in an element. `open` is the set of its unfolded splits, `way` is the
 * nodes that the chosen values pass, and `toggle` is called with a split that is clicked. */
function drawTree(element, rule, root, open, way, toggle) {
  const shareOf = (node) => (root.paths ? node.paths / root.paths : null);
  const isOpen = (node) => open.has(node) || way.includes(node);

  function linesOf(node) {
    const share = root.paths ? percent(shareOf(node)) : null;
    if (!node.yes) return [decisionWord(node.stops), share];
    const name = rule.inputName(node.input);
    const short = name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME - 1)}…` : name;
    return [short, `≤ ${digits(node.threshold, rule.blends.length ? 7 : 5)}`];
  }

  function widthOf(node) {
    const [first, second] = linesOf(node);
    return Math.max(textWidth(first, "600 13px"), textWidth(second ?? "", "13px"), 44) + 20;
  }

  function branch({ node, x, level, parent }) {
    const [from, to] = [LEVEL_HEIGHT * parent.level + NODE_HEIGHT, LEVEL_HEIGHT * level];
    const [isYes, isTaken] = [node === parent.node.yes, way.includes(node)];
    const thickness = (each) => 1.5 + WIDEST_BRANCH * (shareOf(each) ?? 0.05);
    const start = parent.x + (isYes ? -thickness(parent.node.no) : thickness(parent.node.yes)) / 2;
    const middle = (from + to) / 2;
    const d = `M${start},${from}C${start},${middle} ${x},${middle} ${x},${to}`;
    const tone = node.yes ? "" : decisionWord(node.stops);
    const aside = (isYes ? -1 : 1) * (thickness(node) / 2 + 13);
    return svg(
      "g",
      {},
      svg("path", { class: `branch ${tone}`, d, "stroke-width": thickness(node) }),
      isTaken && svg("path", { class: "trail", d }),
      svg("text", { class: isTaken ? "answer taken" : "answer", x: x + aside, y: to - 7 }, isYes ? "yes" : "no"),
    );
  }

  function box({ node, x, level, width, children }) {
    const [first, second] = linesOf(node);
    const [isTaken, isFolded] = [way.includes(node), node.yes && !children.length];
    const kind = node.yes ? (isFolded ? "folded" : "split") : `leaf ${decisionWord(node.stops)}`;
    const traffic = root.paths ? `${counted(node.paths, "path", "paths")}, ${percent(shareOf(node))}` : "";
    const cut = node.yes ? `${rule.inputName(node.input)} ≤ ${shortest(node.threshold)}` : first;
    const button = node.yes && !isTaken && {
      role: "button",
      tabindex: 0,
      "aria-expanded": !isFolded,
      onclick: () => toggle(node),
      onkeydown: (event) => event.key === "Enter" && toggle(node),
    };
    return svg(
      "g",
      { class: `node ${kind}${isTaken ? " taken" : ""}`, transform: `translate(${x},${LEVEL_HEIGHT * level})`, ...button },
      svg("title", {}, `${cut}\n${traffic}`),
      svg("rect", { x: -width / 2, width, height: NODE_HEIGHT, rx: node.yes ? 7 : 14 }),
      svg("text", { class: "name", y: second ? 18 : 26 }, first),
      second && svg("text", { y: 34 }, second),
      isFolded && svg("text", { class: "more", y: NODE_HEIGHT + 14 }, `+ ${node.leaves} leaves`),
    );
  }

  const layout = laidOut(root, isOpen, widthOf, NODE_GAP);
  const places = positioned(layout);
  const [left, right] = extent([...layout.lefts, ...layout.rights]);
  const [width, height] = [right - left + 8, LEVEL_HEIGHT * (layout.lefts.length - 1) + NODE_HEIGHT + 22];
  const scale = Math.min(Math.max(element.clientWidth / width, SMALLEST_SCALE), 1.1);
  const frame = { viewBox: `${left - 4} -2 ${width} ${height}`, width: Math.floor(scale * width), height: scale * height };
  const scrolled = element.scrollLeft;
  element.replaceChildren(svg("svg", frame, ...places.slice(1).map(branch), ...places.map(box)));
  element.scrollLeft = scrolled;
  return scale * (4 - left); // where the root is
}
