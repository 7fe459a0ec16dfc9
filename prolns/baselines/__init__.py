"""The classic methods: dispatching rules, a genetic algorithm, and a MILP for HiGHS."""
