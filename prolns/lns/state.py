"""One schedule as destroy and repair operators see it, and the pair of them as one operator of the loop."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from prolns.lns.loop import give_feedback
from prolns.problem.instance import Instance
from prolns.problem.objective import Objective
from prolns.problem.plan import Plan, chosen, objective_at, objective_of, plan_from_times, timed, weighted_tardiness
from prolns.problem.result import Result
from prolns.problem.shops import Shops, one_shop
from prolns.problem.terms import Term
from prolns.support.clock import Stop, never
from prolns.support.errors import InputError
from prolns.support.tensors import stable_order

Destroy = Callable[["State", int, torch.Generator], Tensor]  # returns [count, N] bool, True for what is removed
Repair = Callable[["State", Tensor, torch.Generator], Plan]  # returns `count` whole plans


@dataclass(frozen=True)
class State:
    """The current schedule. Its N operations are counted job after job."""

    shop: Shops  # `shop.job` [N], `shop.machine` and `shop.minutes` [N, K], `shop.due` [J], and so on
    plan: Plan  # with one row, whose order is by end
    start: Tensor  # [N] minutes
    end: Tensor  # [N]
    objective: float
    count: int = 128  # candidates that `search` asks for in a round
    stop: Stop = never  # a slow operator asks this, to keep the time limit

    @classmethod
    def of(cls, shop: Shops, plan: Plan) -> Self:
        start, end, _ = timed(shop, plan)
        order = plan.order.gather(1, stable_order(end.gather(1, plan.order)))
        return cls(shop, plan._replace(order=order), start[0], end[0], float(objective_at(shop, plan.option, start)))

    @classmethod
    def from_result(cls, instance: Instance, result: Result, objective: Term | None = None) -> "State":
        """Return the state of a result's schedule, to try or train operators outside `solve`.

        A result does not store a sum of terms, so that is given again as `objective`.
        """
        kind = objective or result.objective_kind
        shop = one_shop(instance, Objective(result.carbon_weight, result.baselines, kind)).on("cpu")
        _, _, machine, start, end = shop.due.double().new_tensor(sorted(result.schedule)).T
        option = (shop.machine == machine[:, None]).byte().argmax(1)
        plan = plan_from_times(shop, (start + end)[None], option[None])
        return cls.of(shop, plan._replace(hold=start[None] * (not shop.is_regular)))

    @cached_property
    def machine(self) -> Tensor:
        """[N] long, where each operation runs."""
        return chosen(self.shop.machine, self.plan.option)[0]

    @cached_property
    def job_ready(self) -> Tensor:
        """[N] when each operation's job would let it start."""
        return (self.end + self.shop.lag).roll(1).index_copy(0, self.shop.first, self.shop.release)

    @cached_property
    def tardiness(self) -> Tensor:
        """[J] weighted minutes by which each job is late. For the makespan, every job is due at 0."""
        return weighted_tardiness(self.shop, self.end)

    def gains(self, plans: Plan) -> Tensor:
        """Return [count], by how much each plan's objective is below this one's."""
        return self.objective - objective_of(self.shop, plans)

    def propose(self, operator: "DestroyRepair", generator: torch.Generator) -> tuple[Plan, Tensor]:
        plans = operator(self, self.count, generator)
        return plans, self.gains(plans)

    def accept(
        self, candidates: Plan, gain: Tensor, allowance: Tensor, progress: float, generator: torch.Generator
    ) -> tuple[Self, float]:
        score, best = (gain + allowance).max(0, keepdim=True)
        if not score > 0:
            return self, 0.0
        following = replace(self.of(self.shop, candidates.take(best)), count=self.count, stop=self.stop)
        return following, float(gain[best].relu())


@dataclass(frozen=True)
class DestroyRepair:
    """One operator of the loop, made of its two halves. It checks what each returns."""

    destroy: Destroy
    repair: Repair

    def __call__(self, state: State, count: int, generator: torch.Generator) -> Plan:
        n = state.shop.n_operations
        removed = self.destroy(state, count, generator)
        if not (isinstance(removed, Tensor) and removed.dtype == torch.bool and removed.shape[1:] == (n,)):
            raise _wrong_return(self.destroy, f"a bool tensor [{count}, {n}], not {_kind(removed)}")
        plans = self.repair(state, removed, generator)
        if not (isinstance(plans, Plan) and all(table.shape == removed.shape for table in plans)):
            raise _wrong_return(self.repair, f"a Plan of {list(removed.shape)}, not {_kind(plans)}")
        if not _is_feasible(state.shop, plans):
            rule = "plans that have every operation once and after its job's earlier ones, each on one of its options"
            raise _wrong_return(self.repair, rule)
        return plans

    def feedback(self, gain: Tensor) -> None:
        give_feedback(self.destroy, gain)
        give_feedback(self.repair, gain)


def name_of(operator: object) -> str:
    return getattr(operator, "__name__", type(operator).__name__)


def _wrong_return(operator: object, wanted: str) -> InputError:
    return InputError(f"the operator {name_of(operator)} must return {wanted}")


def _kind(value: object) -> str:
    return f"{value.dtype} {list(value.shape)}" if isinstance(value, Tensor) else type(value).__name__


def _is_feasible(shop: Shops, plans: Plan) -> bool:
    operation, position = plans.order.sort(1)
    is_each_once = (operation == shop.operation_numbers).all()
    is_in_job_order = ((position.diff(dim=1) > 0) | (shop.job.diff() > 0)).all()
    has_options = ((plans.option >= 0) & (plans.option < shop.n_options)).all()
    return bool(is_each_once & is_in_job_order & has_options)
