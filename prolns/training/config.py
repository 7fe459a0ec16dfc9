"""The settings of train.py and `prolns.train`. Each field is a flag, a keyword, and a key of a TOML file.

`TrainConfig` holds all that decides what a run learns, and a checkpoint stores it. PPO's part is in `rl/config.py`.
Nothing here loads torch, so `--help` answers at once.
"""

import tomllib
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Literal

import tomli_w
from pydantic import BeforeValidator, Field

from prolns.online.settings import StreamSettings
from prolns.problem.terms import ObjectiveName
from prolns.rl.config import LoopConfig
from prolns.support.errors import InputError, at, check_names
from prolns.support.files import write_text
from prolns.support.settings import Count, Settings, Share, Whole, checked, flag, plain_number, without_none

NONE = "<None>"  # TOML has no null, which a policy's arguments may need
SEEDS = {"seed", "seeds"}


@dataclass(frozen=True)
class NetworkConfig(Settings):
    """The network."""

    policy: str = "shared"
    """shared, mlp (the paper's), scorer, attention, graph, online, or FILE.py:CLASS."""
    width: Annotated[Count, Field(le=4096)] | None = None
    """The width of the hidden layers, in place of the policy's own."""
    depth: Annotated[Count, Field(le=64)] | None = None
    """Hidden layers, attention blocks, or rounds of messages, in place of the policy's own."""
    policy_args: dict[str, Any] | None = None
    """A value for the policy's constructor, as in heads=4; may be repeated."""
    teacher: str | None = None
    """Imitate this checkpoint's moves by DAgger, in place of PPO's loss."""
    teacher_policy: str | None = None
    """FILE.py:CLASS, where the teacher is a network of your own."""


@dataclass(frozen=True)
class TaskConfig(Settings):
    """What it learns on."""

    shops: str | list[str] = "paper"
    """One or more of: plain (which the default policy takes), varied, medium, small, paper, a generator at a size
    (sd1:15x10, sd2:15x10, jsp:20x20, speeds:8x4, idling:8x4), or a folder."""
    validation: str | list[str] | None = None
    """Shops that training never sees, named as for --shops. Without it, some of those are held out."""
    pool_size: Annotated[Count, Field(le=2**20)] = 32
    """Shops that the environments draw from at a time."""
    objective: Literal[ObjectiveName, "both"] | Annotated[str, Field(pattern=r"\.py:|^<")] = "weighted"
    """weighted, makespan, both (each on half of the shops), flow-time, late-jobs, max-tardiness, or FILE.py:NAME."""
    carbon_weight: Share | None = None
    """Train at this one weight. Without it, the paper's pool has 0.5 and other shops have all weights."""
    moves: Literal["all", "non-delay"] = "all"
    """The action space: every legal move, or only those that start the soonest."""
    online: bool = False
    """Train a dispatcher for shops in which the jobs of --shops keep arriving, times vary and machines fail."""
    scale_rewards: bool = False
    """Divide rewards by each shop's typical cost of a step. The default policy turns this on."""


@dataclass(frozen=True)
class SpeedConfig(Settings):
    """Speed."""

    compile: bool | None = None
    """Use torch.compile. Without the flag, a run is compiled if it is long enough to repay that."""
    cuda_graphs: bool = True
    """On CUDA, record each step as a graph, and replay it."""
    tf32: bool = False
    """On CUDA, let matrix products round to TensorFloat-32."""


@dataclass(frozen=True)
class TrainConfig(SpeedConfig, StreamSettings, TaskConfig, NetworkConfig, LoopConfig):
    def __post_init__(self) -> None:
        if self.online and (self.teacher or self.objective != TaskConfig.objective or self.moves != TaskConfig.moves):
            raise InputError("--online does not go with --teacher, --objective or --moves")
        if self.teacher is not None and self.target_kl is not None:
            raise InputError("--teacher does not go with --target-kl")
        for name in ("n_envs", "batch_size"):
            if getattr(self, name) % self.group_size:
                raise InputError(f"{flag(name)} must be a multiple of --group-size, which is {self.group_size}")


@dataclass(frozen=True)
class RunConfig(Settings):
    """The run."""

    seeds: Annotated[list[Annotated[Whole, BeforeValidator(plain_number)]], Field(min_length=1)] | None = None
    """A run for each of these seeds, with their mean and spread in a table and a picture."""
    config: Path | None = None
    """A TOML file of settings, such as a run's settings.toml; flags win."""
    device: Annotated[str, BeforeValidator(str)] = "auto"
    """auto (CUDA where there is one), cpu, cuda, cuda:1, ..."""
    out: Path | None = None
    """An empty or new folder for the run. Without it, one is made under runs/."""
    resume: Path | None = None
    """Go on in this folder with its settings; --total-timesteps may rise."""
    checkpoint: Path | None = None
    """Fine-tune: start from this file's policy and weights."""
    add_features: bool = False
    """With --checkpoint, also read the features that were added since."""
    export: Path | None = None
    """Only write the actor of --checkpoint to this file."""


TRAIN_KEYS = {field.name for field in fields(TrainConfig)}
RUN_KEYS = {field.name for field in fields(RunConfig)}


def gather_settings(keywords: dict[str, Any]) -> tuple[RunConfig, dict[str, Any]]:
    """Lay the keywords over the settings files. Returns the run's options, and what was given of `TrainConfig`."""
    check_names(keywords, TRAIN_KEYS | RUN_KEYS, "setting")
    given = without_none(keywords)
    options = checked(RunConfig, given)
    if options.config:
        given = merged(read_settings(options.config), given)
    if folder := options.resume:
        if options.checkpoint or (options.out or folder).resolve() != folder.resolve():
            raise InputError("--resume goes on in its own folder and from its own weights: drop --out and --checkpoint")
        if not (folder / "last.pt").exists():  # as with several seeds, of which not all may have begun
            with at(f"{folder}: holds no run to resume"):
                given = merged(read_settings(folder / "settings.toml"), given)
    if "seed" in given and "seeds" in given:
        raise InputError("--seeds takes a list of whole numbers, in place of --seed")
    return checked(RunConfig, given), {name: value for name, value in given.items() if name in TRAIN_KEYS}


def merged(stored: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """What was given wins, also among a policy's arguments, and `seed` over `seeds` or the other way round."""
    overruled = SEEDS if SEEDS & given.keys() else set()
    settings = {name: value for name, value in stored.items() if name not in overruled} | given
    with suppress(KeyError, TypeError):  # one side has no arguments
        settings["policy_args"] = stored["policy_args"] | given["policy_args"]
    return settings


def read_settings(path: Path) -> dict[str, Any]:
    with at(path):
        try:
            settings = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        except OSError as error:
            raise InputError(error.strerror) from None
        except ValueError as error:
            raise InputError(f"is not valid TOML: {error}") from None
        settings = {name.replace("-", "_"): value for name, value in settings.items()}
        check_names(settings, TRAIN_KEYS | RUN_KEYS - {"config", "resume", "export"}, "setting")
    return _replaced(settings, NONE, None)


def write_settings(settings: dict[str, Any], path: Path) -> None:
    heading = f"# Repeat this run with: python train.py --config {path.name}\n"
    write_text(path, heading + tomli_w.dumps(_replaced(without_none(settings), None, NONE)))


def _replaced(value: Any, old: str | None, new: str | None) -> Any:
    """Put `new` in place of `old`, anywhere in nested dicts and lists."""
    if isinstance(value, dict):
        return {key: _replaced(item, old, new) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_replaced(item, old, new) for item in value]
    return new if value == old else value
