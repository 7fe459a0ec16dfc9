"""Large neighbourhood search. `search` is the one loop, and it takes operators of two kinds.

Destroy and repair operators (`--method lns`) may change any set of operations; see `State`.
Move operators (`--method full`) shift a few operations each, and are timed thousands at once; see `SearchState`.
"""

from prolns.lns.destroy_repair import DESTROY, REPAIR, reinsert
from prolns.lns.loop import Metropolis, RouletteWheel, search
from prolns.lns.move_operators import Shift, ShiftRun, Swap, default_operators
from prolns.lns.moves import Moves, RunMoves, SearchState
from prolns.lns.state import DestroyRepair, State
from prolns.problem.plan import Plan, plan_from_times
from prolns.support.clock import IterationLimit, Limit

__all__ = [
    "DESTROY",
    "REPAIR",
    "DestroyRepair",
    "IterationLimit",
    "Limit",
    "Metropolis",
    "Moves",
    "Plan",
    "RouletteWheel",
    "RunMoves",
    "SearchState",
    "Shift",
    "ShiftRun",
    "State",
    "Swap",
    "default_operators",
    "plan_from_times",
    "reinsert",
    "search",
]
