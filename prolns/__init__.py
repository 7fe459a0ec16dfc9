"""prolns schedules flexible job shops, trading carbon against tardiness.

The public names are listed in `__init__.pyi`. Each is loaded at its first use, so that `--help` answers without torch.
"""

from importlib import import_module

import lazy_loader

__version__ = "5.0.0"

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    return import_module("prolns.rl.ppo") if name == "ppo" else _load(name)  # lazy_loader finds no nested module
