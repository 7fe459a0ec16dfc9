"""Online shops, in which jobs keep arriving, processing times vary and machines fail.

`simulator.py` plays them in a batch, and `dispatcher.py` runs a real one. Both hold the `OnlineState` of `state.py` and
begin operations through it, so the rules and the features that were trained are the ones that run.
"""
