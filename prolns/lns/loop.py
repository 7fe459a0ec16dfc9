"""The loop of adaptive large neighbourhood search (Ropke and Pisinger, 2006), with a batch of candidates a round."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from random import Random
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import torch
from torch import Tensor


class Solution(Protocol):
    """The current schedules of a search. They know what their operators return, and how to time that."""

    @property
    def objective(self) -> float: ...

    def propose(self, operator: Any, generator: torch.Generator) -> tuple[Any, Tensor]:
        """Return the operator's candidates, and by how much each would lower the objective."""

    def accept(
        self, candidates: Any, gain: Tensor, allowance: Tensor, progress: float, generator: torch.Generator
    ) -> tuple[Self, float]:
        """Go on with the candidates whose gain and allowance add up to most, if above 0. Return what that gained."""


class Selection(Protocol):
    def choose(self) -> int: ...

    def update(self, operator: int, gained: float) -> None: ...


class StoppingCriterion(Protocol):
    def progress(self, done: int) -> float: ...


Acceptance = Callable[[Tensor, float, torch.Generator], Tensor]  # (gain, progress, generator) -> the loss allowed
S = TypeVar("S", bound=Solution)


class Round(NamedTuple):
    """What one round of a search did."""

    operator: int
    gained: float
    objective: float  # of the current solution afterwards


def search(
    current: S,
    operators: Sequence[Any],
    selection: Selection,
    acceptance: Acceptance,
    stop: StoppingCriterion,
    generator: torch.Generator,
    on_best: Callable[[S], bool] = lambda best: False,
    rounds: list[Round] | None = None,
) -> S:
    """Return the best solution met. `on_best` hears of each better one, and ends the search by returning True.

    Each round is appended to `rounds`.
    """
    best = current
    for iteration in count():
        progress = stop.progress(iteration)
        if progress >= 1:
            break
        chosen = selection.choose()
        candidates, gain = current.propose(operators[chosen], generator)
        give_feedback(operators[chosen], gain)
        allowance = acceptance(gain, progress, generator)
        current, gained = current.accept(candidates, gain, allowance, progress, generator)
        selection.update(chosen, gained)
        if rounds is not None:
            rounds.append(Round(chosen, gained, current.objective))
        if current.objective < best.objective:
            best = current
            if on_best(best):
                break
    return best


def give_feedback(operator: Any, gain: Tensor) -> None:
    """An operator that has a method `feedback` is told the exact gain of each of its candidates."""
    if hasattr(operator, "feedback"):
        operator.feedback(gain)


class RouletteWheel:
    """Tries each operator once, and then draws each in proportion to what it has gained lately."""

    def __init__(self, n_operators: int, seed: int = 0, reaction: float = 0.1, floor: float = 0.15):
        """`reaction` is the weight of the latest gain. `floor` times the mean is added, so that none is given up."""
        self.n_operators = n_operators
        self.reaction = reaction
        self.floor = floor
        self.rng = Random(seed)
        self.scores: list[float] = []

    def choose(self) -> int:
        if len(self.scores) < self.n_operators:
            return len(self.scores)
        least = self.floor * sum(self.scores) / self.n_operators + 1e-300
        return self.rng.choices(range(self.n_operators), [score + least for score in self.scores])[0]

    def update(self, operator: int, gained: float) -> None:
        if operator == len(self.scores):
            self.scores.append(gained)
        self.scores[operator] += self.reaction * (gained - self.scores[operator])


@dataclass(frozen=True)
class Metropolis:
    """The acceptance of simulated annealing (Kirkpatrick, Gelatt and Vecchi, 1983), with geometric cooling.

    To accept a loss with probability exp(-loss / T) is to allow a loss that is drawn exponentially with mean T.
    """

    hot: float
    cold: float

    def __call__(self, gain: Tensor, progress: float, generator: torch.Generator) -> Tensor:
        temperature = self.hot ** (1 - progress) * self.cold**progress
        allowance = torch.empty_like(gain).exponential_(generator=generator) * temperature
        changes_nothing = gain.abs() < 1e-4 * temperature
        return torch.where(changes_nothing, 1e-3 * allowance, allowance)  # so that such candidates go last
