"""All that a student reads: the environment, what a policy is, PPO, and the training loop."""
