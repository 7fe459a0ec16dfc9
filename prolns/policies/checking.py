"""The check at the start of a training run, which names a network's mistakes before they cost any time."""

import io

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm
from torch.utils._pytree import tree_leaves

from prolns.policies.feature_policy import FeaturePolicy
from prolns.problem.shops import Shops
from prolns.rl.env import advance, initial_state
from prolns.rl.policy import Network, Policy
from prolns.rl.ppo import Batch, Features
from prolns.support.errors import InputError, at, warn


@torch.no_grad()
def check_policy(policy: Policy, shops: Shops, tables: Features) -> tuple[Features, Tensor]:
    """Play a step of three environments, and raise if a shape is wrong. Returns the features and the mask.

    A move that the mask allows and the shop does not is found by the rollout, at whichever step it is made.
    """
    state = initial_state(shops, shops.arange(3) % len(shops.due))
    features, _, _, mask = observation = policy.observe(state, tables)
    with at(type(policy).__name__):
        for name, feature in features.items():
            _expect(f"feature {name!r}", feature, (3, *feature.shape[1:]))
        for name in ("mask", "job", "machine"):
            _expect(name, getattr(observation, name), (3, mask.shape[-1]))
        after, step = advance(state, *observation.move(mask.byte().argmax(1)))
        _expect("reward", policy.reward(state, after, step), (3,))
    return features, mask


def check_network(network: Network, features: Features, mask: Tensor) -> None:
    """Raise if the network cannot be trained or saved, and warn of what would not learn or would spoil PPO's ratio."""
    name = type(network).__name__
    with at(name), torch.enable_grad():
        logits, value = network.logits_and_value(features)
        _expect("logits", logits, mask.shape)
        _expect("value", value, mask.shape[:1])
        _check_storage(network)
        ones = torch.ones_like(value)
        extra = network.extra_loss(Batch(features, mask, mask.byte().argmax(1), -ones, ones, ones, ones))
        _check_gradients(network, logits.sum() + value.sum() + extra)
    without_first = network.logits({key: tensor[1:] for key, tensor in features.items()})
    if not torch.allclose(logits[1:], without_first, rtol=1e-2, atol=1e-3):
        warn(f"{name}: its logits are random, or depend on the rest of the batch, which spoils PPO's ratio")


def _check_storage(network: Network) -> None:
    """All layers must be registered, and all that is saved must load without running code."""
    registered = {*network.modules(), *network.parameters()}
    for module in network.modules():
        for name, value in vars(module).items():
            if any(
                isinstance(item, nn.Module | nn.Parameter) and item not in registered for item in tree_leaves(value)
            ):
                warn(
                    f"`{name}` is a plain {type(value).__name__}, whose weights are neither trained nor saved; "
                    "use nn.ModuleList, nn.ModuleDict or nn.ParameterList"
                )
    try:
        torch.save(network.state_dict(), content := io.BytesIO())
        torch.load(io.BytesIO(content.getvalue()), weights_only=True)
    except Exception:  # pickling can fail in any way
        raise InputError("cannot be saved: its state holds an object, or a lazy layer that is never called") from None


def _check_gradients(network: Network, loss: Tensor) -> None:
    """Warn of the layers that get no gradient from this loss."""
    if not loss.requires_grad:
        raise InputError("has no weights that a gradient reaches")
    loss.backward()
    spare = "critic." if isinstance(network, FeaturePolicy) else ()  # it inherits a critic, and may prefer its own
    unreached = {
        f"`{name.rsplit('.', 1)[0]}`"
        for name, weights in network.named_parameters()
        if weights.requires_grad and weights.grad is None and not name.startswith(spare)
    }
    network.zero_grad()
    if layers := ", ".join(sorted(unreached)):
        warn(f"{type(network).__name__}: no gradient reaches {layers}, which will not learn; is it unused or detached?")


def start_training(network: Network) -> None:
    """Turn training mode on, for all but the layers that would then draw at random or read the rest of the batch."""
    network.train()
    for layer in list(network.modules())[1:]:
        rate = getattr(layer, "p" if "Dropout" in type(layer).__name__ else "dropout", 0)
        if (isinstance(rate, float) and rate > 0) or isinstance(layer, _BatchNorm | nn.RReLU):
            layer.eval()
    if stochastic := [name for name, layer in network.named_modules() if not layer.training]:
        warn(f"dropout and batch statistics would spoil PPO's ratio, so these stay in eval mode: {stochastic}")


@torch.no_grad()
def critic_only(network: Network, features: Features) -> list[str]:
    """Return the weights under `critic` that the logits do not depend on, found by spoiling each in turn."""
    found = []
    for name, weights in network.named_parameters():
        if name.startswith("critic."):
            saved = weights.clone()
            weights.fill_(torch.nan)
            if network.logits(features).isfinite().all():
                found.append(name)
            weights.copy_(saved)
    return found


def _expect(name: str, tensor: Tensor, shape: tuple[int, ...]) -> None:
    if tensor.shape != shape:
        raise InputError(f"{name} has shape {list(tensor.shape)}, but must have shape {list(shape)}")
    if not tensor.isfinite().all():
        raise InputError(f"{name} holds NaN or infinite values")
