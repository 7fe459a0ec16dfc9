"""Online shops, in which jobs keep arriving, processing times vary and machines fail.

`simulator.py` plays them in a batch for training, and `dispatcher.py` runs a real one. Both describe the shop by the
`OnlineState` of `state.py`, so the rules and the features that were trained are the ones that run.
"""
