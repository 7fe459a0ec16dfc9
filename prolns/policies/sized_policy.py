"""What `FeaturePolicy` and `GraphPolicy` share: a width and a depth, which a checkpoint stores."""

from typing import Any, ClassVar

from prolns.rl.policy import Policy


class SizedPolicy(Policy):
    width = 32  # these two are the constructor's defaults
    depth = 2
    view: ClassVar[int | None] = 110  # about as many jobs as in the largest shops that it is trained on

    def __init__(self, width: int | None = None, depth: int | None = None):
        super().__init__()
        self.width = width or self.width
        self.depth = depth or self.depth

    def design(self) -> dict[str, Any]:
        return {"width": self.width, "depth": self.depth}
