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

from prolns.problem import generators, mixtures
from prolns.problem.instance import Instance, check_size
from prolns.problem.objective import Objective, default_objective
from prolns.problem.padding import Sizes
from prolns.problem.shops import Shops, one_shop
from prolns.support.errors import InputError, at, quoted
from prolns.support.settings import Whole, checked_value
from prolns.training.config import TrainConfig

VALIDATION_SHOPS = 32  # generated validation shops have the seeds below this, and training shops those above
HELD_OUT = 0.2  # the share of a folder or a list
LEAST_VALIDATION = 8  # of fewer listed shops, each comes again at other carbon weights
SAMPLE = 64  # shops of a function whose sizes are looked at
ROOM = 1.1  # and the room that is left for more operations

Name = str | os.PathLike[str]
GivenShops = Name | Sequence[Name] | Sequence[Instance] | Callable[[int], Instance]


class Source(NamedTuple):
    """One entry of `--shops`: a list, or a function of a seed and the objective."""

    listed: Sequence[Instance] = ()
    make: Callable[[int, Any], Instance] | None = None
    most: Sizes | None = None  # the sizes of its largest shop, where they are known

    def largest(self) -> Sizes:
        """Return sizes that cover every shop; for a function, those of a sample, with room to spare."""
        if self.most:
            return self.most
        shops = self.listed or [_draw([self], VALIDATION_SHOPS + i) for i in range(SAMPLE)]
        sizes = reduce(Sizes.covering, (one_shop(shop, default_objective(shop)).sizes for shop in shops))
        return sizes if self.listed else sizes._replace(operations=round(ROOM * sizes.operations))


def generate(shops: GivenShops, count: int, seed: int = 0) -> list[Instance]:
    """Return so many shops, named as for `--shops`. Generated ones are never among a run's validation shops."""
    first = Random(f"generate:{checked_value('seed', Whole, seed)}").randrange(VALIDATION_SHOPS, 2**48)
    sources = _sources(shops)
    return [_draw(sources, first + i) for i in range(checked_value("count", Whole, count))]


def name_of_shops(given: Any) -> str | list[str]:
    """Return what a checkpoint calls them. Shops from Python are in angle brackets, and must be given again."""
    if names := _names(given):
        return names if len(names) > 1 else names[0]
    return f"<function {getattr(given, '__name__', '')}>" if callable(given) else "<list>"


def _names(given: Any) -> list[str]:
    """Return one name or several as a list. It is empty for a function or a list of shops."""
    items = given if isinstance(given, list | tuple) else [given]
    return list(map(os.fsdecode, items)) if all(isinstance(item, str | os.PathLike) for item in items) else []


def _sources(given: Any, locate: Callable[[str], Path] = Path) -> list[Source]:
    """Turn `--shops` into its sources. `locate` finds a relative path."""
    if callable(given):
        return [Source(make=lambda seed, objective: _checked(given(seed)))]
    if names := _names(given):
        return [_named(name, locate(name)) for name in names]
    return [Source(list(map(_checked, given if isinstance(given, Sequence) and given else [given])))]


def _checked(shop: Any) -> Instance:
    if not isinstance(shop, Instance):
        raise InputError(f"must be a name, a folder, a list of Instance or a function to one, not {quoted(shop)}")
    return shop


def _named(name: str, path: Path) -> Source:
    """A folder or a file of that name wins over a generator."""
    if name == "paper":
        return Source(generators.paper_pool())
    if name and path.exists():
        from prolns.formats.reader import find_instances, read  # most runs read no file

        return Source(list(map(read, find_instances(path))))
    if name in mixtures.BY_NAME:
        draw, most = mixtures.BY_NAME[name]
        return Source(make=lambda seed, objective: draw(Random(seed), objective, most), most=most)
    if match := re.fullmatch(r"(sd1|sd2|jsp):([1-9]\d{0,5})x([1-9]\d{0,5})", name):
        n_jobs, n_machines = int(match[2]), int(match[3])
        check_size(n_jobs * n_machines, n_machines, 1 if match[1] == "jsp" else n_machines)
        return Source(make=lambda seed, objective: generators.PUBLISHED[match[1]](n_jobs, n_machines, seed))
    if name.startswith("<"):
        raise InputError(f"were a {name[1:-1]} in Python, so give them again to prolns.train")
    raise InputError(f"{quoted(name)} is no file or folder, and no name such as varied or sd1:15x10")


def _draw(sources: Sequence[Source], seed: int, objective: Any = "weighted") -> Instance:
    """The sources take turns by seed, and so do the shops of a list."""
    turn, number = divmod(seed, len(sources))
    listed, make, _ = sources[number]
    return make(seed, objective) if make else listed[turn % len(listed)]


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
        with at("--shops"):
            sources = _sources(config.shops if shops is None else shops, locate)
        validation = config.validation if validation is None else validation
        if _names(validation) == ["paper"] or not (validation or self.renews):
            self.validation = [Source(generators.paper_pool(seed=1)[:4])]
        elif validation is None:
            self.validation = [self._hold_out(source, held_out) for source in sources]
        else:
            with at("--validation"):
                self.validation = _sources(validation, locate)
        self.held_out = [digest(shop) for source in self.validation for shop in source.listed]
        self.training = list(map(self._without_validation, sources))

    def _without_validation(self, source: Source) -> Source:
        kept: list[Instance] = []
        held: list[Instance] = []
        for shop in source.listed:
            (held if digest(shop) in self.held_out else kept).append(shop)
        if held and not kept:
            raise InputError("--validation holds every one of --shops, so none is left to train on")
        if held:
            self.notes.append(f"held out for validation: {', '.join(shop.name for shop in held)}")
        return source._replace(listed=kept)

    def _hold_out(self, source: Source, before: Sequence[str]) -> Source:
        """Return a source's validation shops. Of a list, they are those held out `before`, or else some at random."""
        if source.make:
            return source
        distinct = {digest(shop): shop for shop in source.listed}
        if len(distinct) == 1:
            self.notes.append("a single shop cannot be held out, so validation is on generated ones; see --validation")
            return Source(make=lambda seed, objective: mixtures.varied_shop(Random(seed), objective, mixtures.SMALL))
        count = min(VALIDATION_SHOPS, max(1, round(HELD_OUT * len(distinct))))
        held = [one for one in before if one in distinct] or Random("held out").sample(list(distinct), count)
        return Source([distinct[one] for one in held])

    def largest(self) -> Sizes:
        return reduce(Sizes.covering, map(Source.largest, self.training))

    def pool(self, number: int, rank: int, device: torch.device, at_least: Sizes | None = None) -> Shops:
        """Return the training pool of this number, which is the same whenever it is asked for."""
        rng = Random(f"train:{self.config.seed}:{rank}:{number}")
        if self.renews:
            kinds = self._kinds(rng, self.config.pool_size)
            instances = [_draw(self.training, rng.randrange(VALIDATION_SHOPS, 2**31), kind) for kind in kinds]
        else:
            instances = list(self.training[0].listed)
            kinds = self._kinds(rng, len(instances))
        return Shops.build(instances, self._objectives(rng, instances, kinds), at_least).on(device)

    def validation_set(self) -> tuple[list[Instance], list[Objective]]:
        """Return the validation shops and their objectives, which are the same for every seed and policy."""
        rng = Random("validation")
        listed = [shop for source in self.validation for shop in source.listed]
        if any(source.make for source in self.validation):
            kinds = self._kinds(rng, VALIDATION_SHOPS)
            instances = [_draw(self.validation, seed, kind) for seed, kind in enumerate(kinds)]
        else:
            instances = listed * (max(1, LEAST_VALIDATION // len(listed)) if self.renews else 1)
            kinds = self._kinds(rng, len(instances))
        return instances, self._objectives(rng, instances, kinds)

    def _kinds(self, rng: Random, count: int) -> list[Any]:
        """Return the objective of each of so many shops. `both` stands for two, each on half of the shops."""
        objective = self.config.objective
        n_makespan = round(count / 2)
        kinds = ["makespan"] * n_makespan + ["weighted"] * (count - n_makespan)
        return rng.sample(kinds if objective == "both" else [objective] * count, count)

    def _objectives(self, rng: Random, instances: list[Instance], kinds: list[Any]) -> list[Objective]:
        fixed = self.config.carbon_weight
        if fixed is None and not self.renews:
            fixed = 0.5
        weights = [mixtures.varied_weight(rng) if fixed is None else fixed for _ in instances]
        return list(map(default_objective, instances, weights, kinds))


def digest(shop: Instance) -> str:
    """Return a key that is equal for two copies of one shop, whatever they are called."""
    return hashlib.sha256(repr((shop.machines, shop.jobs)).encode()).hexdigest()[:16]
