"""Sweeps in the user's own optuna study, and the way back from them to the engine."""

import pickle
import warnings
from pathlib import Path

import optuna
import pytest
import QuantLib as ql
from optuna.distributions import FloatDistribution, IntDistribution
from optuna.trial import TrialState

import qlstop
import qlstop_optuna
from experiments import cases, deals
from markets import bermudan, npv, on_few_paths, process, put
from qlstop import QlstopError
from qlstop_optuna import Objective

SMALL = {"train_paths": 4_000, "paths": 8_000}
CASE = cases.max_call(assets=2)


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tune(*problem, **more):
    return qlstop_optuna.tune(*problem or CASE, **{"track": False, **SMALL, **more})


def own_study(**more):
    usual = {"direction": "maximize", "sampler": optuna.samplers.RandomSampler(7)}
    return optuna.create_study(**usual | more)


def swaption():
    """Ten years, on a sloping curve, with a basis to the index's own."""
    curve = deals.sloping(0.02, 0.04)
    index = ql.Euribor6M(deals.sloping(0.023, 0.042, ql.Actual360()))
    swap = ql.MakeVanillaSwap(ql.Period("9Y"), index, 0.035, ql.Period("1Y"), nominal=1e4)
    dates = [index.fixingDate(each) for each in list(swap.fixedSchedule())[:-1]]
    return ql.Swaption(swap, ql.BermudanExercise(dates)), deals.hull_white(curve)


@pytest.mark.usefixtures("in_january")
@pytest.mark.parametrize("storage", [None, "sqlite:///mine.db"])
def test_from_a_swaption_through_a_study_and_back(storage):
    (option, model), study, seen = swaption(), own_study(storage=storage), []
    sampler, engine = study.sampler, ql.MCDeltaTreeEngine(model, requiredSamples=8_000)
    sweep = qlstop_optuna.tune(
        option,
        engine,
        study=study,
        n_trials=4,
        timeout=600,
        callbacks=[lambda own, trial: seen.append((own, trial.number))],
        search={"bags": 1, "max_depth": IntDistribution(2, 6)},
        track=False,
    )
    assert (sweep.study, study.sampler) == (study, sampler)
    assert seen == [(study, number) for number in range(4)]
    assert sweep.best_params == study.best_params
    assert all(t.params["bags"] == 1 and 2 <= t.params["max_depth"] <= 6 for t in study.trials)
    assert sweep.default.settings.bags == 10
    assert not Path("mlruns").exists()

    refitted = ql.MCDeltaTreeEngine(model, seed=1, requiredSamples=8_000, **sweep.best_params)
    followed = ql.MCDeltaTreeEngine(model, policy=sweep.best.policy)
    assert npv(option, refitted) == npv(option, followed) == sweep.best.price

    if storage:  # Another process would draw another seed for its engine.
        study = optuna.load_study(study_name=study.study_name, storage=storage)
    again = ql.MCDeltaTreeEngine(model, requiredSamples=8_000)
    study.optimize(Objective(option, again), n_trials=2)
    assert len(study.trials) == 6


def test_the_sampler_alone_chooses_and_the_objective_agrees_with_a_sweep():
    first, second, reference = (own_study() for _ in range(3))
    tune(study=first, n_trials=3)
    second.optimize(pickle.loads(pickle.dumps(Objective(*CASE, **SMALL))), n_trials=3)
    wanted = [reference.ask(first.trials[0].distributions).params for _ in range(3)]
    assert [each.params for each in first.trials] == wanted
    assert [each.value for each in first.trials] == [each.value for each in second.trials]


def test_each_trial_has_the_figures_for_optunas_tables_and_plots():
    from matplotlib import pyplot
    from optuna.visualization import matplotlib as plots

    study, objective = own_study(), Objective(*CASE, **SMALL)
    study.optimize(objective, n_trials=3)
    table = study.trials_dataframe()
    assert (table[[f"user_attrs_{n}" for n in ("std_error", "leaves", "seconds")]] > 0).all(
        axis=None
    )
    policy = qlstop.fit(*CASE, **SMALL, **study.best_params)
    assert study.best_trial.user_attrs["trees"] == 8 * policy.settings.bags
    assert objective(optuna.trial.FixedTrial(study.best_params)) == study.best_value
    with warnings.catch_warnings(action="ignore"):
        axes = plots.plot_slice(study, ["bags"], target=lambda trial: trial.user_attrs["leaves"])
    drawn = axes.collections[0].get_offsets()[:, 1]
    pyplot.close("all")
    assert sorted(drawn) == sorted(table["user_attrs_leaves"])


@pytest.mark.parametrize(
    "pruner", [optuna.pruners.MedianPruner(2), optuna.pruners.SuccessiveHalvingPruner()]
)
def test_the_users_pruner_prunes(pruner):
    sweep = tune(study=own_study(pruner=pruner), n_trials=8, preset="paper")
    pruned = sweep.study.get_trials(states=[TrialState.PRUNED])
    assert 0 < sweep.pruned == len(pruned) < 8
    assert all(trial.user_attrs["leaves"] for trial in pruned)


def test_a_study_of_pruned_trials_has_no_winner():
    with pytest.raises(QlstopError, match="2 pruned and none complete"):
        tune(study=own_study(pruner=optuna.pruners.ThresholdPruner(lower=1e3)), n_trials=2)


@pytest.mark.parametrize("study", [lambda: None, own_study])
def test_a_callback_or_the_clock_stops_a_sweep_and_leaves_no_trial_open(study):
    sweep = tune(study=study(), n_trials=9, callbacks=[optuna.study.MaxTrialsCallback(2)])
    assert [trial.state for trial in sweep.study.trials] == [TrialState.COMPLETE] * 2
    assert tune(study=sweep.study, n_trials=1).trials == 3
    with pytest.raises(QlstopError, match="none complete"):
        tune(study=study(), timeout=1e-9, seed=2)


def test_n_trials_adds_to_a_stored_study_and_trials_is_its_total():
    counts = [tune(**limit).trials for limit in ({"n_trials": 2}, {"n_trials": 1}, {"trials": 3})]
    assert counts == [2, 3, 3]


def test_a_grid_ends_by_itself():
    grid = {"bags": [1, 4], "max_depth": [1, 2], "min_node_size": [10]}
    sweep = tune(study=own_study(sampler=optuna.samplers.GridSampler(grid)), search=grid)
    assert sweep.trials == 4


@on_few_paths
@pytest.mark.usefixtures("registered")
def test_every_searched_setting_goes_back_to_the_engine():
    option, market = ql.VanillaOption(put(), bermudan(120, 240, 360)), process()
    search = {"preset": ["readable", "plain"], "features": None, "train_paths": [4_000, 6_000]}
    sweep = tune(option, market, study=own_study(), n_trials=6, search=search)
    assert {"bags" in trial.params for trial in sweep.study.trials} == {True, False}
    for trial in sweep.study.trials:
        engine = ql.MCDeltaTreeEngine(market, seed=1, requiredSamples=2_000, **trial.params)
        settings = engine.valuation(option).settings
        assert all(getattr(settings, k) == v for k, v in trial.params.items() if v != "named")
    with pytest.raises(TypeError, match="two values for 'maxDepth'"):
        ql.MCDeltaTreeEngine(market, maxDepth=3, max_depth=4)


def test_a_front_needs_no_trial_of_the_defaults():
    objective = Objective(*CASE, size=True, **SMALL)
    study = own_study(direction=None, directions=objective.directions)
    study.optimize(objective, n_trials=2)
    search = {"bags": 1, "max_depth": IntDistribution(1, 2), "min_node_size": 10}
    sweep = tune(study=study, n_trials=2, max_loss=0.04, search=search)
    assert sweep.best_leaves in [trial.values[1] for trial in study.trials[2:]]
    assert sweep.best_leaves < sweep.default_leaves
    with pytest.raises(QlstopError, match="bags began as IntDistribution"):
        tune(study=study, size=True, search={"bags": [1, 2]})


@pytest.mark.usefixtures("in_january")
def test_a_direction_that_does_not_suit_the_contract_is_refused():
    bond, model = deals.bond([(deals.year(2), 100)]), deals.hull_white(deals.flat())
    for problem, direction, reason in [
        (CASE, "minimize", "holder's best policy has the highest price"),
        ((bond, model), "maximize", "issuer's best policy has the lowest price"),
    ]:
        study = own_study(direction=direction)
        with pytest.raises(QlstopError, match=reason):
            tune(*problem, study=study)
        assert (study.trials, study.user_attrs) == ([], {})
        with pytest.raises(QlstopError, match=reason):
            study.optimize(Objective(*problem, **SMALL), n_trials=1)
    with pytest.raises(QlstopError, match="pass size=True or pareto=True"):
        tune(study=optuna.create_study(directions=["maximize", "minimize"]))


def test_a_trial_of_the_users_own_objective_cannot_win():
    study = own_study()
    study.add_trial(optuna.trial.create_trial(value=99.0, user_attrs={"seconds": 0.0}))
    assert tune(study=study, n_trials=1).best_params == study.trials[1].params


def test_the_winner_of_a_continued_study_keeps_to_the_new_search():
    study = tune(study=own_study(), n_trials=3, preset="paper").study
    sweep = tune(
        study=study, n_trials=1, preset="paper", search={"min_node_size": 1_500, "bags": 1}
    )
    assert sweep.best_params == study.trials[3].params != study.best_params


def test_a_study_of_another_problem_is_refused():
    study = tune(study=own_study(), n_trials=1).study
    with pytest.raises(QlstopError, match="was started with others"):
        tune(*cases.max_call(assets=3), study=study)


def test_threads_of_trials_leave_the_warning_filters_alone():
    study, before = own_study(), list(warnings.filters)
    study.optimize(Objective(*CASE, search={"min_node_size": 3_000}, **SMALL), n_trials=4, n_jobs=2)
    assert (len(study.trials), warnings.filters) == (4, before)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"search": {"depth": 3}}, "Did you mean 'max_depth'"),
        ({"search": {"max_depth": (2, 6)}}, "IntDistribution.low, high"),
        ({"search": {"max_depth": FloatDistribution(2, 6)}}, "needs an IntDistribution"),
        ({"search": {"max_depth": IntDistribution(0, 6)}}, "max_depth must be from 1"),
        ({"search": {"bags": "many"}}, "whole number"),
        ({"search": {"seed": [1, 2]}}, "choose among errors"),
        ({"search": {"preset": ["best", "paper"]}}, "a sweep for each"),
        ({"search": {"bags": [1, 5]}, "preset": "plain"}, "one Δ-tree a date"),
        ({"search": {"bags": [1, 10]}, "preset": "plain"}, "one Δ-tree a date"),
        ({"search": {"engine": None}}, "no usual range"),
        ({"search": 3}, "must be a dict"),
        ({"trials": 3, "n_trials": 3}, "got both"),
        ({"timeout": -1}, "timeout"),
        ({"callbacks": print}, "list of functions"),
        ({"study": 7}, "an optuna study, or a name"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(QlstopError, match=message):
        tune(**given)


def test_the_command_takes_ranges_choices_and_fixed_values(run):
    few = "--trials", 3, "--no-track", "--train-paths", 4_000, "--paths", 8_000, "--study", "cli"
    search = "max-depth=2:3", "bags=1,2", "min-node-size=50"
    assert run("tune", *few, *(x for text in search for x in ("--search", text))).code == 0
    study = optuna.load_study(study_name="cli", storage="sqlite:///mlruns/optuna.db")
    ranges = study.trials[0].distributions
    assert (ranges["max_depth"], ranges["bags"].choices) == (IntDistribution(2, 3), (1, 2))
    assert study.best_params["min_node_size"] == 50
    assert "such as max-depth=2:6" in run("tune", "--search", "max-depth=6:2").err
