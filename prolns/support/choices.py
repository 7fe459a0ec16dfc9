"""The words that flags take. They stand apart from the code that they name, so that `--help` loads no torch."""

METHODS = ("full", "paper", "policy", "rule", "lns")
DESTROYS = ("random", "time-window", "critical-path", "related-jobs", "costliest")
REPAIRS = ("greedy", "shift", "policy")
OBJECTIVES = ("weighted", "makespan")
MOVES = ("all", "non-delay")
BASELINES = ("derived", "paper", "ga")
LAYOUTS = ("fjsp", "job-shop", "taillard", "wide", "flow")
DATE_ORDERS = ("dmy", "mdy", "ymd")
SUITES = ("paper", "behnke", "weights", "mk", "edata", "rdata", "vdata", "taillard", "sd1", "sd2", "compare")
