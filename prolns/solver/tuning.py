"""The constants of `full`, chosen on generated shops. Shares are of the time that is left when the work begins."""

SAMPLES = 4  # of the policy, unless --samples says otherwise
KEPT_SHARE = 0.015  # of the time limit, to collect and judge the last plans
KEPT_CALLS = 20  # and as many tensor calls for each operation

# The steps' shares; `full.py` lists the steps.
FIRST_SEARCH, PRICES, NEGOTIATION, SEARCH, POLISH = 0.05, 0.15, 0.8, 0.8, 0.3
LEAST_SLICE = 0.08  # of the whole time: once less is left, a step gets all of it
TRUSTED_GAP = 0.12  # past this proven gap, the prices are too far from any schedule to negotiate by

# Prices
HORIZON = 1.15  # of the best schedule's makespan; later time is not priced
MOST_HORIZON = 6  # the same where waiting for the grid may pay
MANY_JOBS = 150  # past this, exact paths converge too slowly from prices of zero, and fluid prices start them
ROUGH_PASSES, FINE_PASSES = 150, 600  # at most
FLUID_CELLS = 512
HIGHS_OPERATIONS, HIGHS_PAIRS = 120, 20_000  # past these, HiGHS does not reach the prices' bound in minutes

# Negotiation
PASSES = 1000  # that it should have time for; its cells are made long enough
CELLS = 16  # in a typical operation, at most
MAX_COPIES = 16  # side by side

# Search
PIECE = 400  # operations in a piece of a large shop; a shop of up to three pieces is searched whole
PIECE_ROUNDS = 60  # at least; with too little time, only the first pieces are searched
SOFTNESS = 0.15  # of the makespan, in typical operations
CHAINS, HEAT = 8, 5.0  # where nothing but the search improves the schedule

# Ties
FAINT = 1e-5  # the weight of an objective that only breaks ties
SLIGHT = 0.01  # the carbon weight that steers a search at weight 0
TIES = 0.1  # the share that is kept for them
