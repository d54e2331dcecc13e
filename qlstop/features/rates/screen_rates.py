"""What a plain rule reads of the yield curve. Policy files refer to these by position."""

from qlstop.contracts.rates.observation import DealObservation
from qlstop.core.basis import FeatureGroup
from qlstop.core.observation import Observation
from qlstop.models.rates.base import RateModel
from qlstop.numerics.arrays import Floats

GLOSSARY = {"first_rate": "the discount curve's simple rate for the first period of that swap"}


class ScreenRates(FeatureGroup):
    """With one factor, the swap rate says all."""

    def __init__(self, model: RateModel) -> None:
        self.names = ("swap_rate", "first_rate")[: model.dimension]

    def write(self, observation: Observation, out: Floats) -> None:
        assert isinstance(observation, DealObservation)
        out[0], out[1:] = observation.swap_rate, observation.rates[2] / observation.rates[3]
