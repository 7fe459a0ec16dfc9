"""This module is `evaluate.py INSTANCE --check RESULT`, which verifies and scores anyone's schedule."""

from argparse import Namespace

from prolns.formats.hints import Hints
from prolns.formats.reader import read_schedule
from prolns.problem.instance import Instance
from prolns.problem.result import Result
from prolns.solver import check
from prolns.solver.options import Options
from prolns.support.errors import at


def check_schedule(instance: Instance, flags: Namespace, options: Options) -> Result:
    hints = Hints(column=flags.column, ignore=flags.ignore, date_order=flags.date_order, encoding=flags.encoding)
    given = {name: value for name, value in vars(options).items() if getattr(flags, name, None) is not None}
    with at(flags.check):
        return check.check_schedule(instance, *read_schedule(instance, flags.check, hints), given)
