"""The shops that a run trains and validates on."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from random import Random
from typing import NamedTuple

from prolns.formats.reader import find_instances, read
from prolns.policies.loading import users_code
from prolns.problem import generators
from prolns.problem.instance import Instance, check_size
from prolns.problem.mixtures import MEDIUM, PLAIN, SMALL, VARIED, plain_shop, varied_shop, varied_weight
from prolns.problem.objective import Objective, default_objective
from prolns.problem.shops import Shops, one_shop
from prolns.problem.sizes import Sizes
from prolns.support.errors import InputError, at, quoted
from prolns.training.settings import Settings

POOL_SIZE = 32
HELD_OUT = 0.2  # the share of a folder or a list
LEAST_VALIDATION = 8  # of fewer listed shops, each comes again at other weights
SAMPLE, ROOM = 64, 1.1  # shops of a function whose sizes are looked at, and the room left for more operations
MAKESPAN_SHARE = {"weighted": 0.0, "makespan": 1.0, "both": 0.5}
MIXES = {
    "varied": (varied_shop, VARIED),
    "medium": (varied_shop, MEDIUM),
    "small": (varied_shop, SMALL),
    "plain": (plain_shop, PLAIN),
}
GENERATORS = {"sd1": generators.sd1_shop, "sd2": generators.sd2_shop, "jsp": generators.taillard_shop}

GivenShops = str | os.PathLike[str] | Sequence[Instance] | Callable[[int], Instance]


class Supply(NamedTuple):
    """Where shops come from: a list, or a function of a seed and the kind of objective."""

    listed: Sequence[Instance] = ()
    make: Callable[[int, str], Instance] | None = None
    most: Sizes | None = None  # where it is known


def name_of_shops(given: GivenShops) -> str:
    """What a checkpoint calls them. Shops that came from Python are in angle brackets, and must be given again."""
    if isinstance(given, str | os.PathLike):
        return os.fspath(given)
    return f"<function {getattr(given, '__name__', '')}>" if callable(given) else "<list>"


def _supply(given: GivenShops, for_validation: bool) -> Supply:
    if callable(given):
        return Supply(make=lambda seed, kind: _made(given, seed))
    if not isinstance(given, str | os.PathLike):
        shops = [shop for shop in given if isinstance(shop, Instance)] if isinstance(given, Sequence) else []
        if not shops or len(shops) < len(given):
            raise InputError(f"must be a name, a folder, a list of Instance or a function, not {quoted(given)}")
        return Supply(shops)
    name = os.fspath(given)
    if name == "paper":
        return Supply(generators.paper_pool(1)[:4] if for_validation else generators.paper_pool(0))
    if name in MIXES and (name == "varied" or not Path(name).exists()):
        draw, largest = MIXES[name]
        return Supply(make=lambda seed, kind: draw(Random(seed), kind, largest), most=largest)
    if name.startswith("<"):
        raise InputError(f"were a {name[1:-1]} in Python, so give them again to prolns.train")
    if name.partition(":")[0] in GENERATORS and not Path(name).exists():
        if not (match := re.fullmatch(r"(\w+):([1-9]\d{0,5})x([1-9]\d{0,5})", name)):
            raise InputError(f"{quoted(name)} needs its jobs and machines, as in {name[:3]}:15x10")
        sort, n_jobs, n_machines = match[1], int(match[2]), int(match[3])
        most = Sizes(n_jobs, n_jobs * int(1.2 * n_machines if sort == "sd1" else n_machines), n_machines, 1)
        most = most if sort == "jsp" else most._replace(options=n_machines)
        check_size(most.operations, n_machines, most.options)
        return Supply(make=lambda seed, kind: GENERATORS[sort](n_jobs, n_machines, seed), most=most)
    return Supply([read(path) for path in find_instances(Path(name))])


def _made(function: Callable[[int], Instance], seed: int) -> Instance:
    with users_code("the function that makes shops"):
        shop = function(seed)
    if not isinstance(shop, Instance):
        raise InputError(f"the function that makes shops must return an Instance, not {quoted(shop)}")
    return shop


class ShopSource:
    """`paper` is one fixed pool at weight 0.5. All else gives ever new pools, at any weight.

    Validation has the seeds below POOL_SIZE, and training those above. `notes` says what was held out of a list.
    """

    def __init__(self, settings: Settings, shops: GivenShops | None = None, validation: GivenShops | None = None):
        self.settings, self.renews, self.notes = settings, settings.shops != "paper", list[str]()
        shops = settings.shops if shops is None else shops
        validation = settings.validation if validation is None else validation
        with at("--shops"):
            self.training = _supply(shops, for_validation=False)
        if validation is None and self.renews and self.training.listed:
            self.validation = self._held_out()
        else:
            with at("--validation"):
                self.validation = _supply(shops if validation is None else validation, for_validation=True)
        unseen = {_content(shop) for shop in self.validation.listed}
        kept = [shop for shop in self.training.listed if _content(shop) not in unseen]
        if validation is not None and len(kept) < len(self.training.listed):
            if not kept:
                raise InputError("--validation holds every one of --shops, so none is left to train on")
            self.notes.append(
                f"{len(self.training.listed) - len(kept)} of the shops are in --validation, and are not trained on"
            )
        self.training = self.training._replace(listed=kept)

    def _held_out(self) -> Supply:
        distinct = list({_content(shop): shop for shop in self.training.listed}.values())
        if len(distinct) == 1:
            self.notes.append("a single shop cannot be held out, so validation is on generated ones; see --validation")
            return _supply("small", for_validation=True)
        held = Random("held out").sample(distinct, min(POOL_SIZE, max(1, round(HELD_OUT * len(distinct)))))
        self.notes.append(f"held out for validation: {', '.join(shop.name for shop in held)}")
        return Supply(held)

    def pool(self, number: int, rank: int, at_least: Sizes | None = None) -> Shops:
        rng, supply = Random(f"train:{self.settings.seed}:{rank}:{number}"), self.training
        kinds = self._kinds(rng, POOL_SIZE)
        if supply.make:
            instances = [supply.make(rng.randrange(POOL_SIZE, 2**31), kind) for kind in kinds]
        else:
            instances = rng.choices(supply.listed, k=POOL_SIZE) if self.renews else list(supply.listed)
        return Shops.build(instances, self._objectives(rng, instances, kinds), at_least)

    def largest(self) -> Sizes:
        """Sizes that cover every pool; for a function, those of a sample, with room to spare."""
        supply, sizes = self.training, Sizes()
        if supply.most:
            return supply.most
        for shop in [supply.make(POOL_SIZE + i, "weighted") for i in range(SAMPLE)] if supply.make else supply.listed:
            sizes = sizes.covering(one_shop(shop, default_objective(shop)).sizes)
        return sizes._replace(operations=round(ROOM * sizes.operations)) if supply.make else sizes

    def validation_set(self) -> tuple[list[Instance], list[Objective]]:
        """The same for every seed and policy."""
        rng, supply = Random("validation"), self.validation
        if supply.make:
            kinds = self._kinds(rng, POOL_SIZE)
            instances = [supply.make(seed, kind) for seed, kind in enumerate(kinds)]
        else:
            instances = list(supply.listed) * (max(1, LEAST_VALIDATION // len(supply.listed)) if self.renews else 1)
            kinds = self._kinds(rng, len(instances))
        return instances, self._objectives(rng, instances, kinds)

    def _kinds(self, rng: Random, count: int) -> list[str]:
        n_makespan = round(MAKESPAN_SHARE[self.settings.objective] * count)
        return rng.sample(["makespan"] * n_makespan + ["weighted"] * (count - n_makespan), count)

    def _objectives(self, rng: Random, instances: list[Instance], kinds: list[str]) -> list[Objective]:
        fixed = self.settings.carbon_weight
        weights = [fixed if fixed is not None else varied_weight(rng) if self.renews else 0.5 for _ in instances]
        return list(map(default_objective, instances, weights, kinds))


def _content(shop: Instance) -> int:
    """Equal for two copies of one shop, whatever they are called."""
    return hash(repr((shop.machines, shop.jobs)))
