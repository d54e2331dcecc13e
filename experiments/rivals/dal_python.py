"""The five-asset max-call of `cases.max_call` in dal-python, the extra `dal`.

It is a Longstaff-Schwartz pricer in C++, on Sobol paths and on every core. Its script ranks the
prices, so that the regression gets the three highest, and is compiled, which is its fastest mode.
"""

from collections.abc import Callable

_ASSETS = [f"EQ[SHARE{number}]" for number in range(5)]
_RANKS = "first", "second", "third"


def _script() -> str:
    """Each price is passed down the ranks, as in an insertion sort."""
    lines = [f"{rank} = 0" for rank in _RANKS]
    for asset in _ASSETS:
        lines += [
            f"price = FIX({asset})",
            "third = MAX(third, MIN(second, price))",
            "second = MAX(second, MIN(first, price))",
            "first = MAX(first, price)",
        ]
    return " ".join([*lines, "EXERCISE MAX(first - 100, 0)"])


def pricer(train_paths: int, paths: int, degree: int) -> Callable[[], float]:
    """`degree` is that of the regression's polynomials. Only the pricing is left to the call."""
    import dal

    dal.EvaluationDate_Set(today := dal.Date_(2026, 3, 2))
    count = len(_ASSETS)
    correlation = dal.DoubleMatrix_(count, count, 0.0)
    for asset in range(count):
        correlation[asset, asset] = 1.0
    spots, volatilities, yields = ([each] * count for each in (100.0, 0.2, 0.1))
    model = dal.CorrelatedBSModelData_New(_ASSETS, spots, volatilities, yields, 0.05, correlation)
    dates = [today.AddDays(round(365 * number / 3)) for number in range(1, 10)]
    regressors = dal.ScriptProductSettings_(regression_features=[f"VAR[{r}]" for r in _RANKS])
    product = dal.Product_New(dates, [_script()] * len(dates), settings=regressors)
    simulation = dal.MonteCarloSettings_(
        lsmc_training_paths=train_paths, lsmc_basis_degree=degree, compiled=True
    )
    return lambda: dal.MonteCarlo_ValueWithSettings(product, model, paths, simulation=simulation)[
        "PV"
    ]
