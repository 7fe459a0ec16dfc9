"""What `python train.py` trains: one small MLP scores every candidate with the same weights.

So whatever it learns about one move holds for all of them, in shops of any size. PPO keeps the paper's settings.
"""

from typing import ClassVar

from torch import Tensor

from prolns.policies.feature_policy import FeaturePolicy
from prolns.rl.policy import mlp


class SharedMLP(FeaturePolicy):
    reads: ClassVar[dict[str, list[str]]] = {  # `features/table.py` has a line for each
        "candidate": [
            *("start", "later than the first", "regret", "modified due", "case for yielding"),
            *("priced loss", "priced harm to rivals", "planned share"),
        ],
        "job": ["slack", "job's work", "ready in", "horizon", "cost of lateness", "share at risk"],  # for the critic
    }
    first_gain = 4.0  # large hidden values let the paper's small learning rate move the logits far enough

    def __init__(self) -> None:
        super().__init__()
        hidden = [self.width] + [max(1, 2 * self.width // 3)] * (self.depth - 1)
        self.actor = mlp(self.sizes["candidate"], *hidden, 1, last_gain=0.1 / self.first_gain)
        self.actor[0].weight.data *= self.first_gain

    def logits(self, features: dict[str, Tensor]) -> Tensor:
        candidates = features["candidate"]  # [B, A, features]
        scores = self.actor(candidates).squeeze(2)  # [B, A]
        return 3 * scores  # the factor lets a small step sharpen the policy sooner
