"""The module paths that the examples of earlier releases import, forwarded to where that code lives today."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

SHARED_MLP = {"SharedMLP": "prolns.policies.shared_mlp:SharedMLP"}
MOVED: dict[str, dict[str, str]] = {  # the old module: {an old name: where it is now}
    "prolns.policies.shared": SHARED_MLP,
    "prolns.rl.policies": {},
    "prolns.rl.policies.shared": SHARED_MLP,
    "prolns.rl.episodes": {"Episodes": "prolns.rl.vector_env:VectorEnv"},
}


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=not MOVED[name]) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        for old_name, place in MOVED[module.__name__].items():
            home, _, name = place.partition(":")
            setattr(module, old_name, getattr(import_module(home), name))


def forward_old_imports() -> None:
    sys.meta_path.append(_Forwarder())
