import json
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qlstop
from experiments import cases
from markets import FAST, on_few_paths
from qlstop.numerics.workers import Workers
from qlstop.policies.policy import unwrap
from qlstop.report.rules import formula_lines, tree_lines
from qlstop.trees.export import pruned, stop_boxes
from qlstop.trees.forest import LEAF, Forest, Tree
from qlstop.trees.grow import Growth, grow_forest


def random_tree(rng):
    features = rng.integers(0, 12, (2, 300)).astype(np.float32)
    deltas, everyone = rng.normal(size=300), np.ones(300, bool)
    with Workers(1) as workers:
        forest = grow_forest(features, np.arange(2), deltas, everyone, 1, Growth(8, 1), workers)
    return forest.trees[0], features, deltas


def votes(tree, features):
    return Forest.of([tree]).vote(features, np.ones(features.shape[1], bool))


@given(st.integers(0, 2**32))
def test_printed_rules_run_as_python_decide_as_the_tree_does(seed):
    tree, features, _ = random_tree(np.random.default_rng(seed))
    text = " ".join(tree_lines(tree, "xy")).removeprefix("stop if ")
    code = compile({"always stop": "1", "always continue": "0"}.get(text, text), "rule", "eval")
    assert [bool(eval(code, {"x": x, "y": y})) for x, y in features.T] == list(
        votes(tree, features)
    )


def test_redundant_branches_are_merged():
    thresholds, stops = [5, 2, 0, 0, 7, 0, 0], [0, 0, 1, 1, 0, 1, 0]
    tree = Tree.of(
        [0, 1, LEAF, LEAF, 0, LEAF, LEAF], thresholds, [4, 2, 0, 0, 2, 0, 0], stops, [0] * 7
    )
    assert stop_boxes(tree) == [{0: (-np.inf, 7)}]


@given(st.integers(0, 2**32), st.integers(1, 9))
def test_pruning_keeps_the_gain_that_it_reports(seed, leaves):
    tree, features, deltas = random_tree(np.random.default_rng(seed))
    small = pruned(tree, leaves)
    assert (small.feature == LEAF).sum() <= leaves
    earned = -deltas[votes(small, features)].sum() - max(-deltas.sum(), 0)
    assert earned == pytest.approx(small.gain.sum())


def test_the_printed_formula_is_the_learned_feature():
    policy = qlstop.fit(*cases.max_call(assets=2), **FAST)
    lines = formula_lines(unwrap(policy).rules[5].continuation, policy.feature_names)
    values = dict(policy.decide(5, [121, 104]).features)
    learned = values.pop("value_of_waiting")
    where = next(index for index, line in enumerate(lines) if "where" in line)
    exec("\n".join(line.strip() for line in lines[where + 1 :]), values)
    assert eval(" ".join(lines[1:where]), values) == pytest.approx(learned, abs=1e-4)


def test_summary_trees_of_the_max_call_are_small_and_lose_little():
    result = qlstop.price(*cases.max_call(), preset="readable")
    explanation = qlstop.explain(result.policy)
    study, (cost, error) = explanation._study, explanation.summary_cost
    assert all(each.forest.leaves <= 8 for each in study.summaries.values())
    assert cost + 3 * error < 0.003 * result.price
    assert min(explanation.agreement.values()) > 0.98
    assert sum(explanation.importance.values()) == pytest.approx(1)
    np.testing.assert_allclose(study.probabilities, result.exercise_probabilities, atol=0.008)


def test_the_costs_by_date_add_up_to_about_the_whole():
    study = qlstop.explain(qlstop.fit(*cases.max_call("asymmetric", 2)))._study
    assert study.cost.value > 5 * study.cost.std_error
    by_date = sum(summary.cost.value for summary in study.summaries.values())
    assert by_date == pytest.approx(study.cost.value, rel=0.5)


def test_a_puts_boundary_reads_in_price_units():
    text = qlstop.explain(qlstop.fit(*cases.put(dates=10))).text(9)
    boundary = float(re.search(r"stop if spot <= ([\d.]+)", text)[1])
    assert boundary == pytest.approx(93.1, abs=0.6)  # where a 0.1-year European is worth 100 - spot


@pytest.mark.parametrize(
    ("case", "figure"), [(cases.put(dates=6), "boundary"), (cases.max_call(assets=2), "regions")]
)
def test_figures_suit_the_number_of_assets(case, figure):
    figures = qlstop.explain(qlstop.fit(*case, **FAST)).figures()
    assert set(figures) == {figure, "stopping_times", "importance"}


@pytest.mark.parametrize("dates", [1, 3, 20])
def test_the_report_is_self_contained_and_names_stay_text(tmp_path, dates):
    name, tags = r"<script>$\oops$</script>", []
    chosen = {"preset": "readable", "features": {name: lambda s: s[:, 0] * 2}}
    result = qlstop.price(*cases.put(dates=dates), upper=dates == 3, **chosen, **FAST)
    qlstop.write_report(result, tmp_path / "r.html")
    page, parser = (tmp_path / "r.html").read_text(), HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(page)
    assert not {tag for tag, _ in tags} & {"script", "link", "iframe"}
    assert {a["src"][:22] for tag, a in tags if tag == "img"} == {"data:image/png;base64,"}
    assert f"Date {dates} " in page
    assert "&lt;script&gt;" in page


def test_a_running_average_is_an_axis_of_the_exercise_regions():
    asian = qlstop.Asian(qlstop.Put(100), qlstop.Bermudan.evenly(0.2, 3), 12)
    explanation = qlstop.explain(qlstop.fit(cases.put()[0], asian, train_paths=5_000))
    figures = explanation.figures()
    assert "boundary" not in figures
    assert figures["regions"].axes[0].get_ylabel() == "running_average"
    assert "running_average: the average of the fixings" in explanation.text()


def test_the_report_has_the_terms_in_words_and_one_set_of_figures(run):
    changes = "--set", "today=2026-03-02", "--paths", "20000", "--train-paths", "20000"
    example = Path(__file__).parents[2] / "examples" / "basket.toml"
    result = run("price", example, *changes, "--greeks", "--report", "r.html", "--json")
    page, chances = Path("r.html").read_text(), json.loads(result.out)["exercise_probabilities"]
    for words in (
        "<h1>Bermudan put on a basket of 3 assets</h1>",
        "Valued on 2026-03-02",
        "100 less the sum of the prices with weights 0.6, 0.3 and 0.4",
        "on 2026-06-01, 2026-08-31, 2027-03-02 and 2027-09-01",
        "0.4 for 1 and 2",
        "divide by 100 for a point",
        "seed 1</td>",
        f"qlstop {qlstop.__version__}, policy format 3",
        f"{sum(chances[:-1]):.1%} early",
        'alt="regions"',
        'download="boundary.csv"',
    ):
        assert words in page
    shown = re.findall(r"Exercise probability: ([\d.]+%)", page)
    assert sorted(shown) == sorted(f"{chance:.2%}" for chance in chances)
    assert not re.search(r"0\.00000\d+ ±|-0\.0+ ", page)


@on_few_paths
def test_a_title_of_the_users_own_stays_text(run):
    few = "--paths", "1000", "--train-paths", "1000"
    assert run("price", *few, "--report", "r.html", "--title", "Desk <b>7</b>").code == 0
    assert "<h1>Desk &lt;b&gt;7&lt;/b&gt;</h1>" in Path("r.html").read_text()
    assert run("price", *few, "--title", "No report").code == 2


def test_many_assets_are_drawn_as_the_highest_against_the_second():
    figure = qlstop.explain(qlstop.fit(*cases.max_call(), **FAST)).figures()["regions"]
    axes = figure.axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("max", "second")
    waiting, stopping = (np.subtract(*each.get_offsets().T) for each in axes.collections)
    assert 0 <= waiting.min() < 1 < 10 < stopping.min()  # It stops only with a clear leader.
