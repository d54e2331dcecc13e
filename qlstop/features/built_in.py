"""Which basis each built-in contract has. One that few programs need is imported on first use."""

from qlstop.contracts.convertibles.resolved import ResolvedConvertible
from qlstop.contracts.functions.resolved import ResolvedCustom
from qlstop.contracts.notes.resolved import ResolvedNote
from qlstop.contracts.on_shares import shares_of
from qlstop.contracts.options.asian import ResolvedAsian
from qlstop.contracts.options.lookback import ResolvedLookback
from qlstop.contracts.options.vanilla import Vanilla
from qlstop.contracts.rates.resolved import ResolvedDeal
from qlstop.core.basis import Basis
from qlstop.core.problem import Problem
from qlstop.features.equity.american import AmericanBasis
from qlstop.features.equity.leaders import LeaderBasis
from qlstop.features.equity.options import OptionBasis
from qlstop.features.generic import GenericBasis, basis_for
from qlstop.models.rates.base import BONDS


def _on_shares(basis: Basis, problem: Problem, may_read_rates: bool = False) -> Basis:
    if not BONDS.find(problem.model):
        return basis
    from qlstop.features.equity.random_rates import UnderRandomRates

    return UnderRandomRates(basis, problem, shares_of(problem.model), may_read_rates)


@basis_for.register
def _of_an_option(option: Vanilla, problem: Problem) -> Basis:
    if option.boundary_side() and option.terms.spare_times(option.model).size:
        return _on_shares(AmericanBasis(option), problem)
    if LeaderBasis.suits(option):
        return _on_shares(LeaderBasis(option), problem)
    return _on_shares(OptionBasis(option), problem)


@basis_for.register
def _of_an_asian(asian: ResolvedAsian, problem: Problem) -> Basis:
    from qlstop.features.equity.averages_and_extremes import AsianBasis

    return _on_shares(AsianBasis(asian), problem)


@basis_for.register
def _of_a_lookback(lookback: ResolvedLookback, problem: Problem) -> Basis:
    from qlstop.features.equity.averages_and_extremes import LookbackBasis

    return _on_shares(LookbackBasis(lookback), problem)


@basis_for.register
def _of_a_note(note: ResolvedNote, problem: Problem) -> Basis:
    from qlstop.features.equity.notes import NoteBasis

    return _on_shares(NoteBasis(note), problem)


@basis_for.register
def _of_a_convertible(bond: ResolvedConvertible, problem: Problem) -> Basis:
    from qlstop.features.equity.convertibles import ConvertibleBasis

    return _on_shares(ConvertibleBasis(bond), problem)


@basis_for.register
def _of_a_deal(deal: ResolvedDeal, problem: Problem) -> Basis:
    from qlstop.features.rates.deals import DealBasis

    return DealBasis(deal)


@basis_for.register
def _of_a_function(function: ResolvedCustom, problem: Problem) -> Basis:
    from qlstop.features.equity.functions import FunctionBasis
    from qlstop.features.rates.functions import CurveFunctionBasis

    shares, underlying = function.shares, function.underlying
    if shares is not None and underlying is not None:
        basis = FunctionBasis(problem, shares, underlying)
        return _on_shares(basis, problem, may_read_rates=True)
    if bonds := function.market.bonds:
        return CurveFunctionBasis(problem, function, bonds.rates)
    return GenericBasis(problem)
