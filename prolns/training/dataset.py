"""The shops that a run trains and validates on, and `prolns.generate`."""

import hashlib
import os
import re
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import repeat
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

import torch

from prolns.problem import generators, mixtures
from prolns.problem.instance import Instance, check_size
from prolns.problem.objective import Objective, default_objective
from prolns.problem.padding import Sizes
from prolns.problem.shops import Shops, one_shop
from prolns.problem.terms import Term
from prolns.support.errors import InputError, at, quoted
from prolns.support.settings import Whole, as_list, checked_value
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
    items = as_list(given)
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
    if match := re.fullmatch(r"(sd1|sd2|jsp|speeds|idling):([1-9]\d{0,5})x([1-9]\d{0,5})", name):
        n_jobs, n_machines = int(match[2]), int(match[3])
        check_size(n_jobs * n_machines, n_machines, 1 if match[1] == "jsp" else n_machines)
        return Source(make=lambda seed, objective: generators.BY_SIZE[match[1]](n_jobs, n_machines, seed))
    if name.startswith("<"):
        raise InputError("came from Python, so give them again to prolns.train")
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
        objective: str | Term | None = None,  # stands in for the name in `config`
    ):
        self.objective = objective or config.objective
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
        self.training = [
            source._replace(listed=[shop for shop in source.listed if digest(shop) not in self.held_out])
            for source in sources
        ]
        if not all(source.listed or source.make for source in self.training):
            raise InputError("--validation holds every one of --shops, so none is left to train on")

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
        self.notes.append(f"held out for validation: {', '.join(distinct[one].name for one in held)}")
        return Source([distinct[one] for one in held])

    def largest(self) -> Sizes:
        return reduce(Sizes.covering, map(Source.largest, self.training))

    def pool(self, number: int, rank: int, device: torch.device, at_least: Sizes | None = None) -> Shops:
        """Return the training pool of this number, which is the same whenever it is asked for."""
        rng = Random(f"train:{self.config.seed}:{rank}:{number}")
        seeds: Sequence[int] = range(len(self.training[0].listed))
        if self.renews:
            seeds = rng.sample(range(VALIDATION_SHOPS, 2**31), self.config.pool_size)
        return Shops.build(*self._problems(rng, self.training, seeds), at_least).on(device)

    def validation_set(self) -> tuple[list[Instance], list[Objective]]:
        """Return the validation shops and their objectives, which are the same for every seed and policy."""
        listed = len(self.validation) * max(len(source.listed) for source in self.validation)
        is_generated = any(source.make for source in self.validation)
        count = VALIDATION_SHOPS if is_generated else max(LEAST_VALIDATION, listed)
        return self._problems(Random("validation"), self.validation, range(count))

    def _problems(
        self, rng: Random, sources: list[Source], seeds: Sequence[int]
    ) -> tuple[list[Instance], list[Objective]]:
        """Return a shop for each seed, and its objective."""
        fixed = self.config.carbon_weight
        kinds = [rng.choice(["weighted", "makespan"]) if self.objective == "both" else self.objective for _ in seeds]
        weights = [mixtures.varied_weight(rng) if self.renews else 0.5 for _ in seeds]
        shops = list(map(partial(_draw, sources), seeds, kinds))
        return shops, list(map(default_objective, shops, weights if fixed is None else repeat(fixed), kinds))


def digest(shop: Instance) -> str:
    """Return a key that is equal for two copies of one shop, whatever they are called."""
    return hashlib.sha256(repr((shop.machines, shop.jobs)).encode()).hexdigest()[:16]
