"""The hand-made features of a `FeaturePolicy`. `table.py` lists them, and the other files work out their parts."""
