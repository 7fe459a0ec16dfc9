"""A program written against a release keeps working.

`released_names.json` has each public name of the last release, with its positional arguments; `=` marks a default.
"""

import inspect
import json
from operator import attrgetter
from pathlib import Path

import prolns

RELEASED = json.loads(Path(__file__).with_name("released_names.json").read_text())


def test_every_released_name_takes_its_arguments_in_their_order_and_needs_no_new_one():
    for name, arguments in RELEASED.items():
        member = attrgetter(name)(prolns)
        if arguments:
            names = [argument.rstrip("=") for argument in arguments.split()]
            signature = inspect.signature(member)
            assert list(signature.parameters)[: len(names)] == names, name
            signature.bind(*(argument for argument in arguments.split() if not argument.endswith("=")))
