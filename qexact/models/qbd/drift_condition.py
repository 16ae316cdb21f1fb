"""Whether a model whose levels repeat is stable, by the exact test of its mean drift."""

from __future__ import annotations

from typing import Literal, NamedTuple, cast

from flint import fmpq

from qexact.errors import UnstableError
from qexact.methods import Citation, GaveUp, cite
from qexact.models.build.levels import Levels
from qexact.models.qbd.censored_chain import CensoredChain
from qexact.numbers.rational_functions import RationalFunction, factorisation
from qexact.numbers.scalars import product, sign
from qexact.solvers.qbd.drift import drifts
from qexact.solvers.qbd.first_passage import THEORY

_DRIFT_TEST = Citation(
    "mean drift test", f"Neuts's condition. For several classes of phases it is {THEORY}"
)


class DriftVerdict(NamedTuple):
    """What the drift test says. A proof in symbols holds exactly where all `margins` are positive.

    It takes each rate that is not identically 0 to be positive.
    """

    verdict: Literal["proved", "refuted", "unknown"]
    reason: str
    margins: tuple[RationalFunction, ...] = ()

    @property
    def conditions(self) -> list[str]:
        """The inequalities, as text in the language of model files."""
        return [" < ".join(map(repr, margin.sides())) for margin in self.margins]

    def required(self) -> DriftVerdict:
        """The proof. Without one, this raises `UnstableError` or gives up."""
        if self.verdict == "refuted":
            raise UnstableError(f"the model is unstable: {self.reason}")
        if self.verdict == "unknown":
            raise GaveUp(self.reason)
        return self


def _margin(rate: RationalFunction) -> RationalFunction:
    """A polynomial with the sign of −rate, without the factors that are plainly positive."""
    content, factors = factorisation(-rate.numerator * rate.denominator)
    found = product([fmpq(1 if content > 0 else -1)])
    for factor, power in factors:
        function = RationalFunction(rate.names, factor)
        is_below = not (rate.denominator % factor)
        found *= (function.sign() or function) ** (power % 2 if is_below else 2 - power % 2)
    return cast(RationalFunction, found)


def stability(levels: Levels) -> DriftVerdict:
    """Whether the chain, from its start, is sure to end in a positive recurrent class."""
    cite(_DRIFT_TEST)
    name, doubt = levels.name, ""
    is_critical = is_confined = False
    margins: dict[RationalFunction, None] = {}
    for drift in drifts(levels.blocks):
        side = sign(drift.rate)
        if side == -1:
            continue
        if side == 1:
            rate = drift.rate * levels.layout.width
            return DriftVerdict(
                "refuted", f"once {name} is large, it grows at the mean rate {rate}"
            )
        if drift.is_confined:
            is_confined = True
        elif not drift.phases & CensoredChain(levels).supports.persistent:
            doubt = f"the drift of {name} may be 0, in states that the chain leaves for good"
        elif side == 0:
            is_critical = True
        else:
            margins[_margin(cast(RationalFunction, drift.rate))] = None
    if is_confined:
        return DriftVerdict(
            "unknown", f"{name} can come to rest near any of infinitely many values"
        )
    if is_critical:
        cause = f"once {name} is large, it rises exactly as fast as it falls"
        return DriftVerdict("refuted", f"{cause}, so its mean time to come down is infinite")
    if doubt:
        return DriftVerdict("unknown", doubt)
    reason = f"the levels repeat, and once {name} is large its mean drift is negative"
    where = " exactly under these conditions" if margins else ""
    return DriftVerdict("proved", reason + where, tuple(margins))
