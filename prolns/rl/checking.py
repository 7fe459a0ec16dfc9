"""The opening check of a training run, which names a policy's mistakes before they cost any time."""

import torch
from torch import Tensor, nn

from prolns.errors import InputError, at, warn
from prolns.problem.shops import Shops
from prolns.rl.env import State, advance, initial_state, reset_where
from prolns.rl.loading import users_code
from prolns.rl.policy import Observation, Policy
from prolns.rl.ppo import Features


@torch.no_grad()
def check_policy(policy: Policy, shops: Shops) -> None:
    """Play a few steps, and say what is wrong if the policy does not keep to the interface."""
    start_training(policy)
    with at(type(policy).__name__):
        if not list(policy.parameters()):
            raise InputError("has no weights to train")
        with users_code("prepare"):
            tables = policy.prepare(shops)
        shop = torch.arange(3, device=shops.device) % len(shops.due)
        state, shapes = initial_state(shops, shop), []
        for _ in range(3):
            seen = _checked_step(policy, state, tables)
            shapes.append([x.shape for x in (seen.mask, *seen.features.values())])
            if shapes[-1] != shapes[0]:
                raise InputError("observe must return the same shapes at every step")
            state, step = advance(state, *seen.move(seen.mask.byte().argmax(1)))
            state = reset_where(state, step.done, shop)
    _check_steadiness(policy, seen.features)


def _check_steadiness(policy: Policy, features: Features) -> None:
    """PPO's ratio compares two passes over one state, so the logits must depend on that state alone."""
    name = type(policy).__name__
    if layers := unsteady_layers(policy):
        listed = ", ".join(f"{place} ({type(layer).__name__})" for place, layer in layers.items())
        warn(f"{name}: dropout and batch statistics would spoil PPO's ratio, so these stay in eval mode: {listed}")
    logits, again = policy.logits(features), policy.logits(features)
    with at(name), users_code("logits"):
        fewer = policy.logits({key: tensor[1:] for key, tensor in features.items()})
    if not torch.allclose(logits, again, rtol=1e-3, atol=1e-5):
        warn(f"{name}: its logits differ between two calls, as with dropout or noise, which spoils PPO's ratio")
    elif not torch.allclose(logits[1:], fewer, rtol=1e-2, atol=1e-3):
        warn(f"{name}: its logits depend on the rest of the batch, as with batch statistics, which spoils PPO's ratio")


def unsteady_layers(policy: Policy) -> dict[str, nn.Module]:
    """By name: the layers that, in training mode, draw at random or read the rest of the batch."""

    def is_unsteady(layer: nn.Module) -> bool:
        rate = getattr(layer, "p" if "Dropout" in type(layer).__name__ else "dropout", 0)
        drops = isinstance(rate, float) and rate > 0 and layer is not policy
        return drops or isinstance(layer, (nn.modules.batchnorm._BatchNorm, nn.RReLU))

    return {place: layer for place, layer in policy.named_modules() if is_unsteady(layer)}


def start_training(policy: Policy) -> None:
    """Training mode, for all but the layers that would spoil PPO's ratio."""
    policy.train()
    for layer in unsteady_layers(policy).values():
        layer.eval()


def _checked_step(policy: Policy, state: State, tables: Features) -> Observation:
    batch = len(state.shop)
    with users_code("observe"):
        seen = policy.observe(state, tables)
    if not isinstance(seen, Observation) or not isinstance(seen.features, dict):
        raise InputError("observe must return an Observation whose features are a dict of tensors")
    if not isinstance(seen.mask, Tensor) or seen.mask.dtype != torch.bool or seen.mask.dim() != 2:
        raise InputError("the mask must be a bool tensor of shape [B, A]")
    actions = (batch, seen.mask.shape[1])
    for name in ("mask", "job", "machine"):
        _expect(name, getattr(seen, name), actions)
    for name, feature in seen.features.items():
        _expect(f"feature {name!r}", feature, (batch, *getattr(feature, "shape", ())[1:]))
    if not seen.mask.any(1).all():
        raise InputError("the mask allows no action (True means allowed)")
    with users_code("using job and machine as indices"):
        row, action = seen.mask.nonzero().unbind(1)
        job, machine = seen.job[row, action], seen.machine[row, action]
        eligible = (state.of_ready(state.shops.machine)[row, job] == machine[:, None]).any(1)
    if not (eligible & state.open[row, job]).all():
        raise InputError("the mask allows a finished job or a machine that is not eligible (True means allowed)")
    for name, shape in (("logits", actions), ("value", (batch,))):
        with users_code(name):
            output = getattr(policy, name)(seen.features)
        _expect(name, output, shape)
    return seen


def _expect(name: str, tensor: object, shape: tuple[int, ...]) -> None:
    if not isinstance(tensor, Tensor):
        raise InputError(f"{name} must be a tensor, not {type(tensor).__name__}")
    if tensor.shape != shape:
        raise InputError(f"{name} has shape {list(tensor.shape)}, but must have shape {list(shape)}")
    if not tensor.isfinite().all():
        raise InputError(f"{name} holds NaN or infinite values")
