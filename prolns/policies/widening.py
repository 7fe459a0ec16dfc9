"""`--add-features`: widen a trained network's inputs to the features that its class reads today."""

from typing import Any

import torch

from prolns.policies.feature_policy import FeaturePolicy
from prolns.policies.registry import PolicyChoice, make_policy
from prolns.rl.policy import Network
from prolns.support.errors import InputError


@torch.no_grad()
def with_all_features(old: Network, choice: PolicyChoice, arguments: dict[str, Any] | None) -> Network:
    """New inputs start with weights of 0, so at first they change no logit."""
    if not isinstance(old, FeaturePolicy):
        raise InputError("--add-features is for a prolns.FeaturePolicy")
    new = make_policy(choice, {"width": old.width, "depth": old.depth}, arguments)
    assert isinstance(new, FeaturePolicy)
    trained = old.state_dict()
    for name, weights in new.state_dict().items():
        if weights.shape == trained[name].shape:
            weights.copy_(trained[name])
            continue
        widths = trained[name].shape[-1], weights.shape[-1]
        kinds = [kind for kind in old.sizes if (old.sizes[kind], new.sizes[kind]) == widths]
        if len(kinds) != 1 or weights.shape[:-1] != trained[name].shape[:-1]:
            raise InputError(f"--add-features cannot tell which features {name} reads")
        weights.zero_()
        for column, feature in enumerate(old.names[kinds[0]]):
            if feature in new.names[kinds[0]]:
                weights[..., new.names[kinds[0]].index(feature)] = trained[name][..., column]
    return new
