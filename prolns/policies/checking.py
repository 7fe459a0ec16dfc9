"""The check at the start of a training run, which names a network's mistakes before they cost any time."""

import io

import torch
from torch import Tensor, nn

from prolns.policies.feature_policy import FeaturePolicy
from prolns.problem.shops import Shops
from prolns.rl.env import State, advance, initial_state, time_moves
from prolns.rl.policy import Network, Observation, Policy
from prolns.rl.ppo import Batch, Features
from prolns.support.errors import InputError, at, warn


@torch.no_grad()
def check_policy(policy: Policy, shops: Shops, tables: Features) -> tuple[Features, Tensor]:
    """Play a few steps, and raise if the observations or rewards break the interface. Returns features and a mask."""
    first = state = initial_state(shops, torch.arange(3, device=shops.device) % len(shops.due))
    shapes = set()
    with at(type(policy).__name__):
        for _ in range(3):
            observation = policy.observe(state, tables)
            _check_observation(observation, state)
            shapes.add(tuple(x.shape for x in (observation.mask, *observation.features.values())))
            if len(shapes) > 1:
                raise InputError("observe must return the same shapes at every step")
            after, step = advance(state, *observation.move(observation.mask.byte().argmax(1)))
            _expect("reward", policy.reward(state, after, step), step.reward.shape)
            state = first.where(step.done, after)
    return observation.features, observation.mask


def _check_observation(observation: Observation, state: State) -> None:
    if not isinstance(observation, Observation) or not isinstance(observation.features, dict):
        raise InputError("observe must return an Observation whose features are a dict of tensors")
    features, job, machine, mask = observation
    if not isinstance(mask, Tensor) or mask.dtype != torch.bool or mask.dim() != 2:
        raise InputError("the mask must be a bool tensor of shape [B, A]")
    for name in ("mask", "job", "machine"):
        _expect(name, getattr(observation, name), (len(state.shop), mask.shape[1]))
    for name, feature in features.items():
        _expect(f"feature {name!r}", feature, (len(state.shop), *getattr(feature, "shape", ())[1:]))
    if not mask.any(1).all():
        raise InputError("the mask allows no action (True means allowed)")
    if job.dtype != torch.long or machine.dtype != torch.long:
        raise InputError("job and machine must be tensors of dtype long")
    if (mask & ~time_moves(state, job, machine).legal).any():
        raise InputError("the mask allows a finished job or a machine that is not eligible (True means allowed)")


@torch.no_grad()
def check_network(network: Network, features: Features, mask: Tensor) -> None:
    """Raise if the network cannot be trained or saved, and warn of weights that would not learn."""
    with at(type(network).__name__):
        if not list(network.parameters()):
            raise InputError("has no weights to train")
        _expect("logits", network.logits(features), mask.shape)
        _expect("value", network.logits_and_value(features)[1], mask.shape[:1])
        _check_storage(network)
        _check_gradients(network, features, mask)
    _check_determinism(network, features)


def _check_storage(network: Network) -> None:
    """All that is trained must be saved, and all that is saved must load without running code."""
    known = {id(x) for x in (*network.modules(), *network.parameters())}

    def is_unregistered(value: object) -> bool:
        if isinstance(value, list | tuple | set | dict):
            return any(map(is_unregistered, value.values() if isinstance(value, dict) else value))
        has_weights = isinstance(value, nn.Module) and any(id(x) not in known for x in value.parameters())
        return has_weights or (isinstance(value, nn.Parameter) and id(value) not in known)

    for place, module in network.named_modules():
        for name, value in vars(module).items():
            if is_unregistered(value):
                what = f"`{f'{place}.{name}'.lstrip('.')}` is a plain {type(value).__name__}"
                cure = "use nn.ModuleList, nn.ModuleDict or nn.ParameterList"
                warn(f"{type(network).__name__}: {what}, whose weights are neither trained nor saved; {cure}")
    for name, value in network.state_dict().items():
        if nn.parameter.is_lazy(value):
            raise InputError(f"`{name}` belongs to a lazy layer that is never called")
        if not isinstance(value, Tensor):
            try:
                torch.save(value, content := io.BytesIO())
                torch.load(io.BytesIO(content.getvalue()), weights_only=True)
            except Exception:  # pickling can fail in any way
                raise InputError(f"`{name}` must hold only tensors and plain values, to be loaded") from None


@torch.enable_grad()
def _check_gradients(network: Network, features: Features, mask: Tensor) -> None:
    named = {name: weights for name, weights in network.named_parameters() if weights.requires_grad}
    logits, value = network.logits_and_value(features)
    ones = torch.ones_like(value).detach()
    extra = network.extra_loss(Batch(features, mask, mask.byte().argmax(1), -ones, ones, ones, ones))
    if isinstance(extra, Tensor):
        _expect("extra_loss", extra, ())
    total = logits.sum() + value.sum() + extra
    if not total.requires_grad:
        raise InputError("no gradient reaches any of its weights")
    gradients = torch.autograd.grad(total, list(named.values()), allow_unused=True)
    unreached = [name for name, gradient in zip(named, gradients, strict=True) if gradient is None]
    if isinstance(network, FeaturePolicy):  # it inherits a critic, and may prefer its own
        unreached = [name for name in unreached if not name.startswith("critic.")]
    if layers := dict.fromkeys(f"`{name.rpartition('.')[0] or name}`" for name in unreached):
        cause = f"no gradient reaches {', '.join(layers)}, which will not learn; is it unused or detached?"
        warn(f"{type(network).__name__}: {cause}")


def _check_determinism(network: Network, features: Features) -> None:
    """PPO's ratio compares two passes over one state, so the logits must depend on that state alone."""
    name = type(network).__name__
    if layers := _stochastic_layers(network):
        listed = ", ".join(f"{place} ({type(layer).__name__})" for place, layer in layers.items())
        warn(f"{name}: dropout and batch statistics would spoil PPO's ratio, so these stay in eval mode: {listed}")
    logits = network.logits(features)
    without_first = network.logits({key: tensor[1:] for key, tensor in features.items()})
    if not torch.allclose(logits, network.logits(features), rtol=1e-3, atol=1e-5):
        warn(f"{name}: its logits differ between two calls, as with dropout or noise, which spoils PPO's ratio")
    elif not torch.allclose(logits[1:], without_first, rtol=1e-2, atol=1e-3):
        warn(f"{name}: its logits depend on the rest of the batch, as with batch statistics, which spoils PPO's ratio")


def _stochastic_layers(network: Network) -> dict[str, nn.Module]:
    """Return, by name, the layers that in training mode draw at random or read the rest of the batch."""

    def is_stochastic(layer: nn.Module) -> bool:
        rate = getattr(layer, "p" if "Dropout" in type(layer).__name__ else "dropout", 0)
        drops = isinstance(rate, float) and rate > 0 and layer is not network
        return drops or isinstance(layer, (nn.modules.batchnorm._BatchNorm, nn.RReLU))

    return {place: layer for place, layer in network.named_modules() if is_stochastic(layer)}


def start_training(network: Network) -> None:
    """Turn training mode on, for all but the layers that would spoil PPO's ratio."""
    network.train()
    for layer in _stochastic_layers(network).values():
        layer.eval()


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


def _expect(name: str, tensor: object, shape: tuple[int, ...]) -> None:
    if not isinstance(tensor, Tensor):
        raise InputError(f"{name} must be a tensor, not {type(tensor).__name__}")
    if tensor.shape != shape:
        raise InputError(f"{name} has shape {list(tensor.shape)}, but must have shape {list(shape)}")
    if not tensor.isfinite().all():
        raise InputError(f"{name} holds NaN or infinite values")
