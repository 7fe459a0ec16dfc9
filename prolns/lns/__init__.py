"""The paper's Algorithm 1, and the batched search."""
