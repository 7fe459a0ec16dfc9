"""The constants of `full`, chosen on generated shops. Shares are of the time that is left when the work begins."""

from typing import NamedTuple

SAMPLES = 4  # of the policy, unless --samples says otherwise
POLICY_PRICES = 0.25  # the share of its time that the policy's prices may take
POLICY_LEEWAY = 0.1  # and the share by which its steps may then fall behind, before it gives up
POLICY_CALLS = 1200  # a step of the policy takes about as long as so many of the simplest tensor calls
KEPT_SHARE = 0.015  # of the time limit, to collect and judge the last plans
KEPT_CALLS = 20  # and as many tensor calls for each operation
PAPER_SHARE = 0.97  # for the paper's LNS, whose last batch may run over
THREADS_FROM = 3000  # operations from which torch's own threads help a little, where there can be no forks

# The loop; each step's share stands beside it in `full.py`.
LEAST_SLICE = 0.08  # of the whole time: once less is left, a step gets all of it
LAST_SLICE = 0.01  # and once less than this is, no step is repeated
LONG_STEP = 0.8  # from this share on, a step leaves the policy no core of its own, as that would soon stand idle
SHORT = 0.3  # if the rules take this share of the time, the later steps may not get far

# Multipliers
HORIZON = 1.15  # of the best schedule's makespan; later time is not priced
MOST_HORIZON, SAVING = 6, 0.2  # the same where waiting for the grid may pay, and the share of carbon that it may save
MANY_JOBS = 150  # past this, exact paths converge too slowly from prices of zero, and fluid prices start them
FLUID_SHARE, FLUID_CELLS = 0.8, 512  # their share, which leaves the rest to their bound; and that bound's cells
ROUGH_PASSES, FINE_PASSES = 150, 600  # at most
LEAST_ROUGH_PASSES, LEAST_FINE_PASSES = 100, 40  # cells are made long enough to leave time for so many
COUNTED_PASSES = 60  # the fine ones of a run with --iterations
ROUGH_CELLS = 4  # in a typical operation, at most
FINE_STEPS = 0.02, 0.003  # the first and the last of an ascent that goes on from rough prices
BOUND_SHARE = 1 / 6  # that the one pass for the bound is sized for
BOUND_COST = 3  # in float64 and with its tables, it takes so many times as long as a pass of the ascent

# Rebuilding
REFINING, DISPATCHING = 0.35, 0.65  # the shares that a large shop first spends on better prices, and on dispatching
COPY_COST = 6  # a copy takes so many times as long as its paths would in the cache; too many starve the passes
CALENDAR_COPY_COST = 4  # and so many times as long again with a calendar, whose tables it must build
PASSES_AN_ITERATION = 4  # of a negotiation, in a run with --iterations
LOOSE_GAP, ON_A_CALENDAR = 0.33, 0.5  # the gap from which the bound counts as loose; on a calendar first plans are poor


class Effort(NamedTuple):
    """The size of a negotiation."""

    passes: int  # that it should have time for; its cells are made long enough
    cells: int  # in a typical operation, at most
    copies: int  # side by side on each core, at most
    copying: float = 0.03  # seconds that they may add to a pass, at most
    spread: float = 0.0  # how far they are sent apart
    overlap: float = 0.01  # the share of the work that overlaps at the end; a tight shop freezes if that is low
    share: float = 1.0  # of the step; a search of all the copies has the rest
    heat: float = 0.0  # of that search
    least_cells: int = 3  # in a typical operation; it makes do with fewer passes to have so many
    least_passes: int = 150  # with no time for so many, it is left out


CLOSE = Effort(1000, 16, 16, copying=0.004)
LOOSE = Effort(330, 10, 48, spread=0.35, overlap=0.055, share=0.7, heat=5.0)
LARGE = CLOSE._replace(passes=3000, least_passes=3000, share=0.7, least_cells=8)  # its pieces are searched afterwards
CHANGEOVERS = Effort(900, 8, 4, overlap=0.06, share=0.65, heat=1.0)
MAKESPAN = Effort(700, 8, 24, spread=0.2, overlap=0.04, share=0.4, heat=1.0)

# Search
STAKE = 30  # what one decision may be worth, in each operation's share of the proven gap
TINY = 10  # operations of a shop in which plans drawn at random find the optimum
REDRAWN = 1.0, 1.0, 0.5, 0.5, 0.3, 0.3  # the share of the best plan that each round of them draws afresh
JUDGED = 8  # plans of each round that go on to break their ties
PIECE, WHOLE = 400, 3  # operations in a piece of a large shop, and pieces in the largest shop that is searched whole
PIECE_MACHINES, LONGEST_PIECE = 25, 2.5  # with more machines a piece grows in proportion, to so many times its size
ON_TIME_SHARE = 0.05  # what a job that is still on time counts for after a piece, against a late one
COOLER = 0.5  # the cool search runs only if it has at most this share of the other's pressure
SOFTNESS = 0.3  # of the makespan, in typical operations
# A table of the calendar may take this share of the time, at so much work for an entry, and have so many entries.
TABLE_SHARE, TABLE_CALLS, TABLE_ENTRIES = 0.12, 500, 20_000_000
TABLE_REACH = 1.6  # of the best makespan

# Compacting
LOYALTIES = 0.0, 0.03, 0.1, 0.3  # a try for each: the weight of an operation's present start in its turn
BY_WORK = 0.05  # the weight of its job's work left, so that long jobs go first

STEADYING = 0.06  # the share that rescheduling keeps, to move back what need not move
