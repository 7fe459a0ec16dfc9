"""The shops that a run trains and validates on, and `prolns.generate`."""

import hashlib
import os
import re
from collections.abc import Callable, Sequence
from functools import reduce
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

import torch

from prolns.formats.reader import find_instances, read
from prolns.problem import generators, mixtures
from prolns.problem.instance import Instance, check_size
from prolns.problem.objective import Objective, default_objective
from prolns.problem.padding import Sizes
from prolns.problem.shops import Shops, one_shop
from prolns.problem.tensor_generators import Published, draw_published
from prolns.support.checks import check_whole, plain_number
from prolns.support.errors import InputError, at, quoted
from prolns.training.config import TrainConfig

VALIDATION_SHOPS = 32  # generated validation shops have the seeds below this, and training shops those above
HELD_OUT = 0.2  # the share of a folder or a list
LEAST_VALIDATION = 8  # of fewer listed shops, each comes again at other carbon weights
SAMPLE = 64  # shops of a function whose sizes are looked at
ROOM = 1.1  # and the room that is left for more operations
MAKESPAN_SHARE = {"weighted": 0.0, "makespan": 1.0, "both": 0.5}
MIXTURES = {
    "varied": (mixtures.varied_shop, mixtures.VARIED),
    "medium": (mixtures.varied_shop, mixtures.MEDIUM),
    "small": (mixtures.varied_shop, mixtures.SMALL),
    "plain": (mixtures.plain_shop, mixtures.PLAIN),
    "fixed-routes": (mixtures.fixed_route_catalogue, mixtures.FIXED_ROUTES),
    "flexible": (mixtures.flexible_catalogue, mixtures.FLEXIBLE),
    "changeovers": (mixtures.changeover_catalogue, mixtures.CHANGEOVERS),
}
GENERATORS = {"sd1": generators.sd1_shop, "sd2": generators.sd2_shop, "jsp": generators.taillard_shop}

Name = str | os.PathLike[str]
GivenShops = Name | Sequence[Name] | Sequence[Instance] | Callable[[int], Instance]


class Source(NamedTuple):
    """Where shops come from: a list, or a function of a seed and the kind of objective."""

    listed: Sequence[Instance] = ()
    make: Callable[[int, str], Instance] | None = None
    most: Sizes | None = None  # the sizes of its largest shop, where they are known
    published: tuple[Published, ...] = ()  # if these are all that it makes, it can be drawn as tensors

    def draw(self, seed: int, kind: str) -> Instance:
        return self.make(seed, kind) if self.make else Random(seed).choice(self.listed)


def generate(shops: GivenShops, count: int, seed: int = 0) -> list[Instance]:
    """Return so many shops, named as for `--shops`. Generated ones are never among a run's validation shops."""
    check_whole("count", plain_number(count))
    check_whole("seed", plain_number(seed), high=2**63)
    source = _mixed([_source(one, for_validation=False) for one in _parts(shops)])
    rng = Random(f"generate:{seed}")
    if source.listed:
        shuffled = rng.sample(source.listed, len(source.listed))
        return [shuffled[i % len(shuffled)] for i in range(count)]
    first = rng.randrange(VALIDATION_SHOPS, 2**48)
    return [source.draw(first + i, "weighted") for i in range(count)]


def name_of_shops(given: Any) -> str | list[str]:
    """Return what a checkpoint calls them. Shops from Python are in angle brackets, and must be given again."""
    parts = _parts(given)
    if isinstance(parts[0], str):
        return parts if len(parts) > 1 else parts[0]
    return f"<function {getattr(given, '__name__', '')}>" if callable(given) else "<list>"


def _parts(given: Any) -> list[Any]:
    """Split several names, which may stand in a list or between commas. A function or a list of shops is one part."""
    names = [given] if isinstance(given, str | os.PathLike) else given
    if not (isinstance(names, Sequence) and names and all(isinstance(name, str | os.PathLike) for name in names)):
        return [given]
    texts = [os.fsdecode(name) for name in names]
    return [part for text in texts for part in ([text] if os.path.exists(text) else re.split(r"\s*,\s*", text))]


def _source(given: Any, for_validation: bool, locate: Callable[[str], Path] = Path) -> Source:
    """Turn one part of `--shops` into its source. `locate` finds a relative path."""
    if callable(given):
        return Source(make=lambda seed, kind: _made(given, seed))
    if not isinstance(given, str):
        if not (isinstance(given, Sequence) and given and all(isinstance(shop, Instance) for shop in given)):
            raise InputError(f"must be a name, a folder, a list of Instance or a function, not {quoted(given)}")
        return Source(given)
    if given == "paper":
        return Source(generators.paper_pool(1)[:4] if for_validation else generators.paper_pool(0))
    if given in MIXTURES and (given == "varied" or not locate(given).exists()):
        draw, largest = MIXTURES[given]
        return Source(make=lambda seed, kind: draw(Random(seed), kind, largest), most=largest)
    if given.startswith("<"):
        raise InputError(f"were a {given[1:-1]} in Python, so give them again to prolns.train")
    if given.partition(":")[0] in GENERATORS and not locate(given).exists():
        if not (match := re.fullmatch(r"(\w+):([1-9]\d{0,5})x([1-9]\d{0,5})", given)):
            raise InputError(f"{quoted(given)} needs its jobs and machines, as in {given[:3]}:15x10")
        one = Published(match[1], int(match[2]), int(match[3]))
        check_size(one.sizes.operations, one.n_machines, one.sizes.options)
        return Source((), lambda seed, kind: GENERATORS[one.kind](one.n_jobs, one.n_machines, seed), one.sizes, (one,))
    if not given:
        raise InputError("has an empty name")
    return Source([read(path) for path in find_instances(locate(given))])


def _made(function: Callable[[int], Instance], seed: int) -> Instance:
    shop = function(seed)
    if not isinstance(shop, Instance):
        raise InputError(f"the function that makes shops must return an Instance, not {quoted(shop)}")
    return shop


def _mixed(sources: list[Source]) -> Source:
    """Join lists into one. Other sources take turns by seed."""
    if len(sources) == 1:
        return sources[0]
    if all(source.listed for source in sources):
        return Source([shop for source in sources for shop in source.listed])
    published = [one for source in sources for one in source.published]
    return Source(
        make=lambda seed, kind: sources[seed % len(sources)].draw(seed, kind),
        most=reduce(Sizes.covering, map(_largest, sources)),
        published=tuple(published) if len(published) == len(sources) else (),
    )


def _largest(source: Source) -> Sizes:
    """Return sizes that cover every shop; for a function, those of a sample, with room to spare."""
    if source.most:
        return source.most
    shops = source.listed or [source.draw(VALIDATION_SHOPS + i, "weighted") for i in range(SAMPLE)]
    sizes = reduce(Sizes.covering, (one_shop(shop, default_objective(shop)).sizes for shop in shops))
    return sizes if source.listed else sizes._replace(operations=round(ROOM * sizes.operations))


class Dataset:
    """A run's shops. `paper` is one fixed pool at carbon weight 0.5; all else gives ever new pools, at any weight."""

    def __init__(
        self,
        config: TrainConfig,
        shops: GivenShops | None = None,  # these two stand in for the names in `config`
        validation: GivenShops | None = None,
        held_out: Sequence[str] = (),  # the digests of what this run held out before it was resumed
        locate: Callable[[str], Path] = Path,
    ):
        self.config = config
        self.renews = config.shops != "paper"
        self.notes: list[str] = []  # for the user, on what is held out
        self.held_out: list[str] = []  # digests
        shops = config.shops if shops is None else shops
        validation = config.validation if validation is None else validation
        with at("--shops"):
            sources = [_source(one, False, locate) for one in _parts(shops)]
        if validation is None:
            pairs = zip(_parts(shops), sources, strict=True)
            self.validation = _mixed([self._held_out(given, source, held_out) for given, source in pairs])
        else:
            with at("--validation"):
                chosen = [_source(one, True, locate) for one in _parts(validation)]
            self.validation = _mixed(chosen)
            self.held_out = [digest(shop) for source in chosen for shop in source.listed]
        self.training = _mixed([self._without_validation(source, tell=validation is not None) for source in sources])

    def _held_out(self, given: Any, source: Source, before: Sequence[str]) -> Source:
        """Return the validation shops for one part of `--shops`: those held out `before`, or else some at random."""
        if given == "paper":
            return _source(given, for_validation=True)
        if source.make:
            return source
        distinct = {digest(shop): shop for shop in source.listed}
        if len(distinct) == 1:
            self.notes.append("a single shop cannot be held out, so validation is on generated ones; see --validation")
            return _source("small", for_validation=True)
        count = min(VALIDATION_SHOPS, max(1, round(HELD_OUT * len(distinct))))
        held = [one for one in before if one in distinct] or Random("held out").sample(list(distinct), count)
        self.held_out += held
        self.notes.append(f"held out for validation: {', '.join(distinct[one].name for one in held)}")
        return Source([distinct[one] for one in held])

    def _without_validation(self, source: Source, tell: bool) -> Source:
        kept = [shop for shop in source.listed if not self.held_out or digest(shop) not in self.held_out]
        if source.listed and not kept:
            raise InputError("--validation holds every one of --shops, so none is left to train on")
        if tell and (dropped := len(source.listed) - len(kept)):
            self.notes.append(f"{dropped} of the shops are in --validation, and are not trained on")
        return source._replace(listed=kept)

    def largest(self) -> Sizes:
        return _largest(self.training)

    def pool(self, number: int, rank: int, device: torch.device, at_least: Sizes | None = None) -> Shops:
        """Return the training pool of this number, which is the same whenever it is asked for."""
        rng = Random(f"train:{self.config.seed}:{rank}:{number}")
        source = self.training
        if source.published:
            return self._published_pool(torch.Generator(device).manual_seed(rng.getrandbits(63)), device)
        kinds = self._kinds(rng, self.config.pool_size if self.renews else len(source.listed))
        if source.make:
            instances = [source.make(rng.randrange(VALIDATION_SHOPS, 2**31), kind) for kind in kinds]
        else:
            instances = rng.choices(source.listed, k=len(kinds)) if self.renews else list(source.listed)
        return Shops.build(instances, self._objectives(rng, instances, kinds), at_least).on(device)

    def _published_pool(self, rng: torch.Generator, device: torch.device) -> Shops:
        kind, is_wide, position = torch.rand(3, self.config.pool_size, generator=rng, device=device)
        weight = mixtures.varied_weights(is_wide, position)
        if self.config.carbon_weight is not None:
            weight.fill_(self.config.carbon_weight)
        for_makespan = kind < MAKESPAN_SHARE[self.config.objective]
        return draw_published(self.training.published, weight, for_makespan, self.largest(), rng)

    def validation_set(self) -> tuple[list[Instance], list[Objective]]:
        """Return the validation shops and their objectives, which are the same for every seed and policy."""
        rng = Random("validation")
        if self.validation.make:
            kinds = self._kinds(rng, VALIDATION_SHOPS)
            instances = [self.validation.make(seed, kind) for seed, kind in enumerate(kinds)]
        else:
            repeats = max(1, LEAST_VALIDATION // len(self.validation.listed)) if self.renews else 1
            instances = list(self.validation.listed) * repeats
            kinds = self._kinds(rng, len(instances))
        return instances, self._objectives(rng, instances, kinds)

    def _kinds(self, rng: Random, count: int) -> list[str]:
        """Return the kind of objective of each of so many shops."""
        n_makespan = round(MAKESPAN_SHARE[self.config.objective] * count)
        return rng.sample(["makespan"] * n_makespan + ["weighted"] * (count - n_makespan), count)

    def _objectives(self, rng: Random, instances: list[Instance], kinds: list[str]) -> list[Objective]:
        fixed = self.config.carbon_weight
        if fixed is None and not self.renews:
            fixed = 0.5
        weights = [mixtures.varied_weight(rng) if fixed is None else fixed for _ in instances]
        return list(map(default_objective, instances, weights, kinds))


def digest(shop: Instance) -> str:
    """Return a key that is equal for two copies of one shop, whatever they are called."""
    return hashlib.sha256(repr((shop.machines, shop.jobs)).encode()).hexdigest()[:16]
