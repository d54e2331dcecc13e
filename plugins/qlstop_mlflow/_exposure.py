"""What a run holds of an exposure. docs/mlflow.md lists it."""

import hashlib
from collections.abc import Mapping
from typing import Any

from qlstop._descriptions import brief_fields
from qlstop._records import to_plain
from qlstop.numerics.moments import Estimate
from qlstop.policies.policy import unwrap
from qlstop.report.browser.page import trees_html
from qlstop.report.canvas import render
from qlstop.report.explanation import quick_view
from qlstop.report.exposure import profile_csv, profile_figure
from qlstop.valuation.exposure.profile import MEASURES, Profile
from qlstop_mlflow._content import Content, Files

_MOST_BROWSED = 10
_NO_TREES = "<!doctype html><title>Trees</title><p>No trade of this netting set has a choice.</p>"


def of_profile(profile: Profile, cva: Estimate | None, terms: Mapping[str, Any]) -> Content:
    """The `terms` are those of the `cva`. A metric's step is its date's days from today."""
    samples, table = profile.samples, profile_csv(profile)
    model = to_plain(samples.model)
    params = {"model": model["class"], **brief_fields(model), "trades": samples.trades, **terms}
    params |= {"quantile": profile.quantile, "paths": profile.paths, "seed": samples.seed}
    metrics = {"price": profile.price, "std_error": profile.std_error}
    metrics |= {f"peak_{name}": float(getattr(profile, name).max()) for name in MEASURES}
    metrics |= {"cva": cva.value, "cva_std_error": cva.std_error} if cva else {}
    days = [round(365 * time) for time in profile.years.tolist()]
    by_date = {name: dict(zip(days, getattr(profile, name), strict=True)) for name in MEASURES}
    files: Files = {"exposure.csv": table, "exposure.png": render(profile_figure(profile))}
    files["trees.html"] = _NO_TREES
    with_trees = [each for each in samples.valuations if unwrap(each.policy).rules]
    for number, valuation in enumerate(with_trees[:_MOST_BROWSED], 1):
        name = "trees.html" if number == 1 else f"trees_{number}.html"
        files[name] = trees_html([quick_view(valuation)])
    digest = hashlib.sha256(table.encode()).hexdigest()
    return Content("Exposure", params, metrics, by_date, files, digest)
