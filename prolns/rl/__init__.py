"""The environment, PPO, policies and checkpoints."""
