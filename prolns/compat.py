"""The module paths that the examples of earlier releases import, forwarded to where that code lives today."""

import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType


def _shared() -> dict[str, object]:
    from prolns.policies.shared_mlp import SharedMLP

    return {"SharedMLP": SharedMLP}


def _episodes() -> dict[str, object]:
    from prolns.rl.vector_env import VectorEnv

    class Episodes(VectorEnv):
        seen = property(lambda self: self.observation)

    return {"Episodes": Episodes}


OLD_PACKAGE = "prolns.rl.policies"
OLD_MODULES: dict[str, Callable[[], dict[str, object]]] = {  # each with a function that gives its members
    OLD_PACKAGE: dict,
    "prolns.rl.policies.shared": _shared,
    "prolns.policies.shared": _shared,
    "prolns.rl.episodes": _episodes,
}


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=name == OLD_PACKAGE) if name in OLD_MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(OLD_MODULES[module.__name__]())


def forward_old_imports() -> None:
    sys.meta_path.append(_Forwarder())
