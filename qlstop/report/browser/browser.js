// What the reader has chosen, and the parts of the page that follow from it.

class Policy {
  constructor(content) {
    Object.assign(this, content);
    this.rules = new Map();
  }

  /** The rule of the date at this position, or null on the last. It is unpacked when first seen. */
  ruleOn(date) {
    const content = this.dates[date];
    if (!this.rules.has(date)) this.rules.set(date, content.nodes ? new Rule(content, this.features) : null);
    return this.rules.get(date);
  }
}

const policies = JSON.parse(byId("policies").textContent).map((content) => new Policy(content));
const values = new Values();
const openSplits = new Map(); // by a tree's root
const chosen = { policy: policies[0], bag: 0 };
chosen.date = chosen.policy.dates.findIndex((date) => date.number === chosen.policy.firstShown);
let showValues = null;
let meaningOfClick = null;

const chosenRule = () => chosen.policy.ruleOn(chosen.date);

function openIn(root) {
  if (!openSplits.has(root)) openSplits.set(root, busiestSplits(root));
  return openSplits.get(root);
}

/** Change the policy, the date or the bag, and show all of the page anew. */
function choose(changes = {}) {
  Object.assign(chosen, changes);
  const rule = chosenRule();
  byId("decision").hidden = !rule;
  byId("last-date").hidden = Boolean(rule);
  showDates();
  if (!rule) return;
  chosen.bag = Math.min(chosen.bag, rule.trees.length - 1);
  showWords(rule.words);
  showGlossary(rule);
  showValues = valueFields(rule, (name, value, field) => {
    if (value === null) values.set.delete(name);
    else values.set.set(name, value);
    showDecision(field);
  });
  chooseBag(chosen.bag);
}

/** Show another tree of the same rule, with its root in the middle. */
function chooseBag(bag) {
  chosen.bag = bag;
  byId("tree").scrollLeft = showDecision() - byId("tree").clientWidth / 2;
}

function showDates() {
  const { dates } = chosen.policy;
  const { probability } = dates[chosen.date];
  byId("date").selectedIndex = chosen.date;
  byId("earlier").disabled = chosen.date === 0;
  byId("later").disabled = chosen.date === dates.length - 1;
  const sentence = ["Exercise probability on this date: ", html("b", {}, percent(probability ?? 0))];
  byId("probability").replaceChildren(...(probability === null ? [] : sentence));
  byId("probabilities").hidden = probability === null;
  drawProbabilities(byId("probabilities"), dates, chosen.date, (date) => choose({ date }));
}

function showWords({ party, clauses, source, caveats }) {
  byId("words-name").textContent = party ? `The ${party}'s rule in words` : "The rule in words";
  const isConstant = clauses && !clauses[0]?.length;
  const cells = (isConstant || !clauses ? [] : clauses).flatMap((clause, row) =>
    clause.flatMap((condition, at) => [
      html("span", { class: at ? "joint" : "joint first" }, at ? "and" : row ? "or if" : "Stop if"),
      html("span", {}, condition.replaceAll(" <= ", " ≤ ")),
    ]),
  );
  const always = decisionWord(clauses?.length);
  byId("words").replaceChildren(
    isConstant ? html("p", { class: `constant ${always}` }, `Always ${always}.`) : html("div", { class: "clauses" }, ...cells),
    html("p", { class: "note" }, source),
    ...caveats.map((text) => html("p", { class: "caveat" }, text)),
  );
}

/** The meaning of each name that the date's rule reads, or that its words use. */
function showGlossary(rule) {
  const { features, glossary } = chosen.policy;
  const used = [...fieldNames(rule), ...(rule.words.clauses ?? []).flat().flatMap((text) => text.split(" "))];
  const names = [...new Set([...features, "reward"])].filter((name) => used.includes(name) && Object.hasOwn(glossary, name));
  byId("glossary").replaceChildren(...names.flatMap((name) => [html("dt", {}, name), html("dd", {}, glossary[name])]));
}

/** All that depends on the values. Returns where the tree's root was drawn. */
function showDecision(editing = null) {
  const rule = chosenRule();
  const now = values.of(rule);
  const focused = [...document.querySelectorAll(".bag")].indexOf(document.activeElement);
  byId("forests").replaceChildren(...policies.map(forestOf));
  document.querySelectorAll(".bag")[focused]?.focus({ preventScroll: true });
  showValues(now, values.set, values.unknown(rule), editing);
  showValuesNote(rule, now);
  byId("region-card").hidden = !rule.paths;
  if (rule.paths) {
    const draw = rule.paths.axes.length === 1 ? drawBands : drawCloud;
    meaningOfClick = draw(byId("region"), chosen.policy, chosen.date, now);
  }
  return showTree(rule, now);
}

function reasonFor({ votes, ayes, overruled }) {
  if (overruled) return "There is nothing to take, which overrules the trees.";
  if (votes.length === 1) return "The tree says so.";
  return `${ayes} of ${votes.length} trees ${ayes === 1 ? "says" : "say"} stop${2 * ayes === votes.length ? "; a tie stops" : ""}.`;
}

/** A policy's verdict, over a button for each of its trees in the colour of that tree's vote. */
function forestOf(policy) {
  const rule = policy.ruleOn(chosen.date);
  const own = policy === chosen.policy ? values : valuesBeside();
  const [now, beyond, unknown] = [own.of(rule), values.beyondSample(chosenRule()), values.unknown(chosenRule())];
  const lacksOnlyGuard = unknown.join() === "reward" && !rule.reads.includes("reward");
  const decision = rule.decide(lacksOnlyGuard ? now.set("reward", 1) : now);
  const isKnown = lacksOnlyGuard || !unknown.length;
  const bags = rule.trees.map((root, bag) => {
    const vote = decisionWord(decision.votes[bag]);
    const button = {
      class: `bag ${vote}`,
      title: `Tree ${bag + 1} says ${vote}`,
      "aria-label": `${policy.label ? `${policy.label}: ` : ""}Tree ${bag + 1} says ${vote}`,
      "aria-pressed": policy === chosen.policy && bag === chosen.bag,
      onclick: () => (policy === chosen.policy ? chooseBag(bag) : choose({ policy, bag })),
    };
    return html("button", button, (root.thumbnail ??= thumbnail(root)), String(bag + 1));
  });
  const proviso = lacksOnlyGuard && decision.stops ? " That holds if the reward is above 0." : "";
  const verdict = html(
    "p",
    { class: `verdict ${isKnown ? decisionWord(decision.stops) : "unknown"}` },
    policy.label && html("span", { class: "label" }, policy.label),
    html("span", { class: "decision" }, !isKnown ? "Unknown" : decision.stops ? "Stop" : "Continue"),
    html("span", { class: "reason" }, isKnown ? reasonFor(decision) + proviso : `Set ${unknown.join(", ")} too.`),
  );
  const caveat = beyond.length
    ? `No sampled path that has the choice has such a value of ${beyond.join(" or ")}. Check that the terms give a choice there.`
    : decision.stops &&
      rule.paths?.unasked[own.pathIn(rule)] &&
      "The nearest sampled path continues without asking the trees: a later date, or none, is sure to be as good.";
  const parts = [verdict, html("div", { class: "bags" }, ...bags), caveat && html("p", { class: "caveat" }, caveat)];
  return html("div", { class: "forest" }, ...parts);
}

/** Another policy votes on the values that are shown, but works out its own value of waiting. */
function valuesBeside() {
  const shown = values.of(chosenRule());
  shown.delete(LEARNED);
  return Object.assign(new Values(), { set: shown, anchor: shown });
}

function showValuesNote(rule, now) {
  const others = rule.paths
    ? "The others come from the nearest sampled path"
    : "The others stay as they are, though in a market they would move too";
  const learned = rule.learned && rule.paths ? `. Once all the features are set, ${LEARNED} follows its formula` : "";
  const beyond = untested(rule, now);
  const caveat = `No training path had such a value of ${beyond.join(" or ")}, so the rule is untested here.`;
  byId("values-note").replaceChildren(
    fieldNames(rule).length ? `Type or slide any value. ${others}${learned}.` : "On this date they read nothing.",
    beyond.length ? html("p", { class: "caveat" }, caveat) : "",
  );
  byId("reset").disabled = !values.set.size;
}

function showTree(rule, now) {
  const root = rule.trees[chosen.bag];
  const [way, open] = [rule.way(root, now), openIn(root)];
  const owner = chosen.policy.label ? `${chosen.policy.label}: tree` : "Tree";
  const leaves = counted(root.leaves, "leaf", "leaves");
  byId("tree-name").textContent = `${owner} ${chosen.bag + 1} of ${rule.trees.length}, with ${leaves}`;
  const among = `${counted(root.paths ?? 0, "fresh path", "fresh paths")} that the trees decide on this date`;
  const none = root.paths === 0 ? "No sampled path is left for the trees to decide on this date." : "";
  byId("shares").textContent = root.paths ? `Shares are of the ${among}.` : none;

  const steps = way.slice(0, -1).map((node, at) => {
    const sign = way[at + 1] === node.yes ? "≤" : ">";
    return `${rule.inputName(node.input)} = ${rule.inputText(node.input, now)} ${sign} ${digits(node.threshold, 7)}`;
  });
  const vote = decisionWord(way.at(-1).stops);
  byId("way").replaceChildren(
    ...steps.map((step) => html("li", {}, html("span", {}, step))),
    html("li", {}, html("span", { class: vote }, vote)),
  );

  const rootAt = drawTree(byId("tree"), rule, root, open, way, (node) => {
    if (!open.delete(node)) open.add(node);
    showTree(rule, now);
  });
  const isFolded = Boolean(byId("tree").querySelector(".folded"));
  byId("unfold").hidden = !isFolded && root.leaves <= LEAVES_AT_FIRST + 1;
  byId("unfold").textContent = isFolded ? "Unfold all" : "Fold";
  byId("unfold").onclick = () => {
    openSplits.set(root, isFolded ? new Set(splitsOf(root)) : busiestSplits(root));
    choose();
  };
  return rootAt;
}

function begin() {
  for (const { label, price, size } of policies) {
    const named = label && html("span", { class: "label" }, label);
    const priced = price && html("p", { title: "The price, with one standard error" }, named, html("b", {}, price));
    byId("facts").append(html("div", {}, priced, html("p", { class: "note" }, size)));
  }
  byId("date").append(...chosen.policy.dates.map((date) => html("option", { value: date.number }, date.heading)));
  byId("date").onchange = (event) => choose({ date: event.target.selectedIndex });
  byId("earlier").onclick = () => choose({ date: chosen.date - 1 });
  byId("later").onclick = () => choose({ date: chosen.date + 1 });
  byId("reset").onclick = () => {
    values.reset();
    choose();
  };
  byId("region").onclick = (event) => {
    const { date, path } = meaningOfClick(event.offsetX, event.offsetY);
    values.pick(chosen.policy.ruleOn(date).paths, path);
    choose({ date });
  };
  if (chosenRule()) {
    const { votes, stops } = chosenRule().decide(values.of(chosenRule()));
    chosen.bag = Math.max(votes.indexOf(stops), 0);
  }
  // A frame may have no width yet when its page loads.
  let width = null;
  new ResizeObserver(() => {
    if (width !== (width = document.body.clientWidth)) choose();
  }).observe(document.body);
  choose();
}

begin();
