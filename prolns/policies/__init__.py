"""The networks, what they observe, how a schedule is decoded from them, and their checkpoints."""
