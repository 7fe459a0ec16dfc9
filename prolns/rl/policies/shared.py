"""What `python train.py` trains: one small MLP scores every candidate with the same weights.

So whatever it learns about one move holds for all of them, in shops of any size. PPO keeps the paper's settings.
"""

from torch import Tensor

from prolns.rl.feature_policy import FeaturePolicy
from prolns.rl.policy import mlp


class SharedMLP(FeaturePolicy):
    def __init__(self) -> None:
        super().__init__()
        hidden = [self.width] + [max(1, 2 * self.width // 3)] * (self.depth - 1)
        self.actor = mlp(self.sizes["candidate"], *hidden, 1, last_gain=0.1)

    def logits(self, features: dict[str, Tensor]) -> Tensor:
        candidates = features["candidate"]  # [B, A, features]
        scores = self.actor(candidates).squeeze(2)  # [B, A]
        return 3 * scores  # the factor lets a small step sharpen the policy sooner
