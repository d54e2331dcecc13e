"""The tree browser: what its page holds, and what it does in Chromium."""

import base64
import json
import re
from pathlib import Path

import numpy as np
import pytest

import qlstop
from browsers import chromium
from experiments import cases
from markets import FAST
from qlstop.policies.policy import unwrap
from qlstop.report.browser.page import trees_html
from qlstop.report.explanation import quick_view, view_of
from qlstop.trees.export import way_through
from qlstop.trees.forest import Forest
from qlstop_sklearn import DeltaTreeStopper

FIXTURES = Path(__file__).parents[1] / "fixtures"
STORED = [
    path
    for path in sorted(FIXTURES.rglob("*.json"))
    if '"qlstop-policy"' in path.read_text()[:40] and "project" not in path.parts
]
MARKUP = "</script><img src=x onerror=\"document.title='run'\"> $title <!--"


def fitted(name, **settings):
    model, contract, _ = qlstop.load_contract(cases.EXAMPLES / f"{name}.toml")
    return qlstop.fit(model, contract, **{"train_paths": 10_000} | settings)


def written(explanation, folder, **more):
    explanation.write_trees(path := folder / "trees.html", **more)
    return path


def held(page):
    return json.loads(re.search(r'id="policies">(.*?)</script>', page)[1])


def test_traffic_counts_the_paths_that_pass_each_node():
    policy, rng = unwrap(fitted("basket", preset="paper")), np.random.default_rng(1)
    forest, ranges = policy.rules[policy.dates[2]].forest, policy.ranges[policy.dates[2]]
    features = rng.uniform(*ranges[:2], (500, ranges.shape[1])).T.astype(np.float32)
    eligible, counts = rng.random(500) < 0.7, np.zeros(forest.nodes.feature.size)
    for root, tree in zip(forest.roots, forest.trees, strict=True):
        for point in features.T[eligible]:
            counts[root + np.array(way_through(tree, point))] += 1
    assert forest.traffic(features, eligible).tolist() == counts.tolist()


def test_a_leafs_share_of_paths_is_its_chance():
    """On the first date nobody has stopped, so a lognormal law gives each leaf's share."""
    from scipy.stats import norm

    result = qlstop.price(*cases.put(spot=90, dates=2), preset="plain", **FAST)
    views = view_of(result, qlstop.explain(result.policy)), quick_view(result)
    for (date, _), paths in zip(
        (x["dates"] for x in held(trees_html(views))), (50_000, 4_096), strict=True
    ):
        cut = np.frombuffer(base64.b64decode(date["nodes"]["thresholds"]), "<f4")[0]
        traffic = np.frombuffer(base64.b64decode(date["nodes"]["traffic"]), "<i4")
        chance = norm.cdf(np.log(cut / 90), 0.03 * 0.5, 0.2 * 0.5**0.5)
        assert traffic[1] / paths == pytest.approx(chance, abs=2 / paths**0.5)
        assert date["words"]["clauses"][0][0] == f"spot <= {cut:.7g}"


def test_the_pages_are_small():
    def size(model, contract):
        result = qlstop.price(model, contract, paths=1_000)
        return len(trees_html([view_of(result, qlstop.explain(result.policy))] * 2).encode())

    assert size(*cases.max_call()) < 1e6  # even as a sweep's winner beside the defaults
    assert size(cases.put()[0], qlstop.Contract(qlstop.Put(100), qlstop.American(1))) < 5e6


def test_the_command_writes_it(run):
    fitted("basket").save("policy.json")
    assert run("explain", "policy.json", "--trees", "trees.html").code == 0
    assert len(held(Path("trees.html").read_text())[0]["dates"]) == 4
    assert run("explain", "policy.json", "--trees", "policy.json").code == 2


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    """It fails the test if the page raises, or asks for anything but itself."""
    page, faults = browser.new_page(viewport={"width": 1100, "height": 800}), []
    page.on("pageerror", faults.append)
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda asked: asked.url.endswith("trees.html") or faults.append(asked.url))
    yield page
    page.close()
    assert not faults


# As a reader would: choose a date, type each value, then click each tree and read its way.
READ_DECISION = """([date, given]) => {
    const select = document.getElementById("date");
    select.value = date;
    select.dispatchEvent(new Event("change"));
    document.getElementById("reset").click();
    const type = (name, value) => {
        const labels = [...document.querySelectorAll(".value label")];
        const label = labels.find(each => each.textContent === name);
        if (!label) return null;
        const before = Number(label.control.value);
        label.control.value = value;
        label.control.dispatchEvent(new Event("input"));
        return before;
    };
    const shown = given.map(pair => type(...pair));
    const trees = [...document.querySelectorAll(".bag").keys()].map(bag => {
        document.querySelectorAll(".bag")[bag].click();
        return {
            way: [...document.querySelectorAll("#way li")].map(step => step.textContent),
            drawn: document.querySelectorAll("#tree .node.taken").length,
            leaf: document.querySelector("#tree .leaf.taken .name").textContent,
        };
    });
    const text = (selector) => document.querySelector(selector).textContent;
    return {trees, last: shown.at(-1), verdict: text(".decision"), reason: text(".reason")};
}"""


def random_state(policy, rng):
    """Shares around their spots, with a note's two flags; or a swaption's factor."""
    if not hasattr(policy.model, "spot"):
        return rng.normal(0.005, 0.015, 1)
    prices = policy.model.spot * rng.uniform(0.65, 1.1, len(policy.model.spot))
    return [*prices, *rng.integers(0, 2, len(policy.state_names) - prices.size)]


def parsed(step):
    name, value, sign, cut = re.fullmatch(r"(.*) = (\S+) (<=|≤|>) (\S+)", step).groups()
    return (name, sign == ">"), (float(value), float(cut))


@pytest.mark.browser
@pytest.mark.parametrize("preset", ["best", "plain"])
@pytest.mark.parametrize("name", ["put", "basket", "swaption", "note"])
def test_the_way_and_the_vote_are_those_of_decide(page, tmp_path, name, preset):
    policy, rng, verdicts = fitted(name, preset=preset), np.random.default_rng(2), set()
    page.goto(written(qlstop.explain(policy), tmp_path).as_uri())
    for _ in range(200):
        date = int(rng.choice(policy.dates[:-1]))
        decision = policy.decide(date, random_state(policy, rng))
        values = {"reward": decision.reward} | decision.features
        seen = page.evaluate(READ_DECISION, [date, [[k, repr(v)] for k, v in values.items()]])
        for tree, vote in zip(seen["trees"], decision.votes, strict=True):
            assert tree["way"][-1] == tree["leaf"] == ("stop" if vote.stop else "continue")
            assert tree["drawn"] == len(tree["way"])
            ways = map(parsed, tree["way"][:-1]), map(parsed, vote.way)
            for (step, numbers), (true_step, true_numbers) in zip(*ways, strict=True):
                assert (step, numbers) == (true_step, pytest.approx(true_numbers, rel=2e-6))
        if "value_of_waiting" in values:  # The page had worked it out before it was typed.
            assert seen["last"] == pytest.approx(
                values["value_of_waiting"], rel=1e-3, abs=2e-4 * policy.train_price
            )
        if "overrules" not in decision.reason and "terms" not in decision.reason:
            assert seen["verdict"] == ("Stop" if decision.stop else "Continue")
            assert seen["reason"].replace("says stop", "say stop") == decision.reason
        verdicts.add(seen["verdict"])
    assert verdicts == {"Stop", "Continue"}


@pytest.mark.browser
def test_a_value_at_a_cut_is_not_above_it(page, tmp_path):
    policy = qlstop.fit(*cases.max_call(), preset="plain", train_paths=20_000)
    page.goto(written(qlstop.explain(policy), tmp_path).as_uri())
    for date in policy.dates[:-1]:
        forest = unwrap(policy).rules[date].forest
        first, second, weight = forest.blends[forest.nodes.feature[0]]
        names, cut = policy.feature_names, float(str(forest.nodes.threshold[0]))
        given = [[names[second], "97.3"], [names[first], f"{cut + weight * 97.3:.10g}"]]
        assert "≤" in page.evaluate(READ_DECISION, [date, given])["trees"][0]["way"][0]


@pytest.mark.browser
def test_markup_in_a_name_stays_text(page, tmp_path):
    walks = np.random.default_rng(0).normal(size=(4_000, 3)).cumsum(axis=1)
    stopper = DeltaTreeStopper(preset="readable", feature_names=[MARKUP], random_state=1)
    rewards = np.sin(walks)
    explanation = stopper.fit(walks, rewards).explain(walks, rewards)
    page.goto(written(explanation, tmp_path, title=MARKUP).as_uri())
    assert (page.locator("h1").text_content(), page.title()) == (MARKUP, f"{MARKUP}: trees")
    assert MARKUP in page.locator(".value label").all_text_contents()
    assert page.locator("img").count() == 0


@pytest.mark.browser
def test_a_deep_tree_folds_and_unfolds(page, tmp_path):
    policy = fitted(
        "basket", preset="paper", bags=1, max_depth=16, min_node_size=1, train_paths=100_000
    )
    leaves = unwrap(policy).rules[3].forest.leaves
    page.goto(written(qlstop.explain(policy), tmp_path).as_uri())
    page.get_by_label("Date", exact=True).select_option("3")
    first = page.locator("#tree .node").count()
    assert page.locator("#tree .leaf").count() < leaves
    page.locator("#tree .folded").first.click()
    assert page.locator("#tree .node").count() == first + 2
    page.get_by_role("button", name="Unfold all").click()
    assert page.locator("#tree .leaf").count() == leaves
    boxes = [each.bounding_box() for each in page.locator("#tree .node rect").all()]
    rows = sorted((round(box["y"] / 20), box["x"], box["x"] + box["width"]) for box in boxes)
    assert all(a[0] < b[0] or a[2] < b[1] for a, b in zip(rows, rows[1:], strict=False))


@pytest.mark.browser
def test_one_value_moves_the_others_and_a_click_picks_a_path(page, tmp_path):
    page.goto(written(qlstop.explain(fitted("put")), tmp_path).as_uri())
    for spot, reward, verdict in [("75", 25, "Stop"), ("97.5", 2.5, "Continue")]:
        page.get_by_label("spot", exact=True).fill(spot)
        assert float(page.get_by_label("reward", exact=True).input_value()) == pytest.approx(reward)
        assert page.locator(".decision").text_content() == verdict
    page.get_by_label("Date", exact=True).select_option("1")  # when no path is far in the money
    page.get_by_label("spot", exact=True).fill("0.001")
    assert page.get_by_label("reward", exact=True).input_value() == ""
    assert page.locator(".verdict").text_content().endswith("holds if the reward is above 0.")
    assert "untested" in page.locator("#values-note").text_content()
    region = page.locator("#region").bounding_box()
    page.locator("#region").click(
        position={"x": 0.9 * region["width"], "y": 0.8 * region["height"]}
    )
    assert int(page.get_by_label("Date", exact=True).input_value()) > 40
    assert page.locator(".decision").text_content() == "Stop"


@pytest.mark.browser
def test_beyond_the_sampled_paths_no_decision_is_guessed(page, tmp_path):
    page.goto(written(qlstop.explain(fitted("swaption")), tmp_path).as_uri())
    page.evaluate("document.getElementById('formula').open = true")
    page.get_by_label("swap_rate", exact=True).fill("40%")
    assert page.locator(".decision").text_content() == "Unknown"
    assert "Set swap_value" in page.locator(".reason").text_content()


@pytest.mark.browser
@pytest.mark.filterwarnings("ignore::qlstop.QlstopWarning")
@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_every_stored_policy_can_be_browsed(page, tmp_path, path):
    policy = qlstop.load_policy(path)
    page.goto(written(qlstop.explain(policy), tmp_path).as_uri())
    for date in policy.dates[:-1][:: 1 + len(policy.dates) // 6]:
        seen = page.evaluate(READ_DECISION, [date, []])
        assert len(seen["trees"]) == unwrap(policy).rules[date].forest.roots.size
        assert not re.search("NaN|undefined|Infinity", page.locator("body").inner_text())
    page.get_by_label("Date", exact=True).select_option(str(policy.dates[-1]))
    assert page.locator("#last-date").is_visible()


@pytest.mark.parametrize("bags", [2, 4, 5])
def test_one_cut_votes_as_a_forest_of_like_cuts_does(bags):
    forest = unwrap(fitted("put", bags=bags)).rules[40].forest
    prices, everyone = np.linspace(70, 110, 4_096, dtype=np.float32)[None], np.ones(4_096, bool)
    votes = np.sum([Forest.of([tree]).vote(prices, everyone) for tree in forest.trees], axis=0)
    assert (forest.as_one_cut().vote(prices, everyone) == (2 * votes >= bags)).all()
    assert 0 < votes.sum() < bags * votes.size
