"""The mean drift of a QBD, which decides its stability.

Far from the boundary the phases form a Markov chain with the generator A = A0 + A1 + A2. In a
closed class of it with the stationary law φ, the level changes at the mean rate φ·(A0 − A2)·1. The
chain comes down from there in a finite mean time exactly when that is negative. See "Levels that
repeat" in docs/theory.md.
"""

from typing import NamedTuple

from qexact.numbers.arithmetic import EXACT
from qexact.numbers.duals import Dual
from qexact.numbers.scalars import ONE, ZERO, Scalar, simplest
from qexact.solvers.graph import closed_classes
from qexact.solvers.qbd.block_matrices import dense, division_by, dot, entries
from qexact.solvers.qbd.blocks import Blocks, set_of


class Drift(NamedTuple):
    """A closed class of phases, and the mean rate at which the level rises in it.

    `rise` is the mean rate of the moves up alone. In a class that `is_confined`, the phase fixes
    the level up to a constant, so the level cannot wander although its drift is 0.
    """

    phases: int
    rate: Scalar
    rise: Scalar
    is_confined: bool

    @property
    def load(self) -> Scalar:
        """The mean rate of the moves up over that of the moves down."""
        return self.rise / (self.rise - self.rate)


def _moves(blocks: Blocks, phase: int) -> list[tuple[int, int, Scalar]]:
    """The step in level, the next phase and the rate of each move from a phase."""
    rows = zip((1, 0, -1), (blocks.up[phase], blocks.within[phase], blocks.down[phase]))
    return [(step, j, Dual.of(q).value) for step, row in rows for j, q in row.items()]


def _is_confined(blocks: Blocks, phase: int) -> bool:
    level, pending = {phase: 0}, [phase]
    for i in pending:
        for step, j, _ in _moves(blocks, i):
            if j not in level:
                pending.append(j)
            if level.setdefault(j, level[i] + step) != level[i] + step:
                return False
    return True


def _drift(blocks: Blocks, phases: list[int]) -> Drift:
    number = {phase: k for k, phase in enumerate(phases)}
    generator: list[dict[int, Scalar]] = [{} for _ in phases]
    changes, rises = [ZERO for _ in phases], [ZERO for _ in phases]
    for k, row in enumerate(generator):
        for step, j, rate in _moves(blocks, phases[k]):
            row[number[j]] = row.get(number[j], ZERO) + rate
            row[k] = row.get(k, ZERO) - rate
            changes[k] += step * rate
            rises[k] += rate if step > 0 else 0
        row[0] = ONE  # φ·1 = 1 takes the place of one balance equation
    divide = division_by(dense(generator, len(phases), EXACT))
    (law,) = entries(divide(dense([{0: ONE}], len(phases), EXACT)))
    rate, rise = (simplest(dot(law, x)) for x in (changes, rises))
    return Drift(set_of(phases), rate, rise, _is_confined(blocks, phases[0]))


def drifts(blocks: Blocks) -> list[Drift]:
    """The exact drift in each closed class of phases."""
    graph = [{j: ONE for _, j, _ in _moves(blocks, i) if j != i} for i in range(blocks.size)]
    return [_drift(blocks, phases) for phases in closed_classes(graph)]
