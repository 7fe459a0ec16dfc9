"""A network remembers its constructor's arguments, so that `save_policy` needs nothing but the network."""

import inspect
from functools import wraps
from typing import Any


def record_arguments(cls: Any) -> None:
    """Wrap a class's constructor, so that it leaves what it was given in `constructor_arguments`.

    The wrapper also takes `_attributes`, a stored design, which it sets before any layer is built.
    """
    build = cls.__init__
    if hasattr(build, "records"):  # it is inherited from another network
        return

    @wraps(build)
    def construct(self: Any, *positional: Any, _attributes: dict[str, Any] | None = None, **keywords: Any) -> None:
        vars(self).update(_attributes or {})
        build(self, *positional, **keywords)
        _, *named = inspect.signature(build).bind_partial(self, *positional).arguments.items()
        self.constructor_arguments = dict(named) | keywords  # the outermost constructor is the last to write

    vars(construct)["records"] = True
    cls.__init__ = construct
