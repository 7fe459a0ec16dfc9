"""A shop for the tests of the charts and the lists, whose schedule is worked by hand."""

from dataclasses import replace
from datetime import datetime

import prolns
from prolns import Downtime, Instance, Job, Machine, Option

NIGHT = Downtime(120, 200, 200)


def paint_shop(name="gate", downtime=(NIGHT,)):
    """The post runs from 0 to 10. The gate is released at 100, pauses for the night, and is 30 minutes late at 230."""
    booth = Machine(60, 1, 0, "booth", downtime, pauses=True, family="white", changeovers={"white": {"black": 15}})
    gate = Job(200, ((Option(0, 50),),), name, ("paint",), release=100, family="black")
    post = Job(40, ((Option(0, 10),),), "post", ("paint",), family="white")
    return Instance((booth, Machine(1, 1, name="unused")), (gate, post), name, start=datetime(2026, 3, 2, 6))


def planned(shop, **options):
    return shop, prolns.solve(shop, method="rule", iterations=1, **options)


def after_a_breakdown():
    """At minute 50 the booth fails until 110, so the changeover takes 110 to 120 and 200 to 205."""
    shop, result = planned(paint_shop())
    broken = replace(shop, machines=paint_shop(downtime=(NIGHT, Downtime(50, 110))).machines)
    return planned(broken, previous=result, now=50)
