"""Small shops and helpers that the solver's tests share."""

import json
from dataclasses import replace

import prolns
from prolns import Downtime, Grid, Instance, Job, Machine, Option
from prolns.problem.generators import job_shop

SHOP = job_shop(8, 4, 5, seed=4)


def ran(result):
    return {entry["stage"]: entry for entry in result.trace if "reason" not in entry}


def oven(**changes):
    """60 kW for 30 minutes, so that a kg for each kWh makes 30 kg."""
    job = Job(100, ((Option(0, 30),),))
    return Instance(
        **{"machines": (Machine(60),), "jobs": (job,), "grid": Grid(20, (0.9, 0.6, 0.1, 0.3, 0.8))} | changes
    )


def paint_shop():
    booth = Machine(60, 1, family="white", changeovers={"white": {"black": 10}, "black": {"white": 60}}, pauses=True)
    jobs = (
        Job(0, ((Option(0, 25),), (Option(0, 14),)), family="black", lags=(30,)),
        Job(0, ((Option(0, 5),),), family="white"),
    )
    return Instance((replace(booth, downtime=(Downtime(12, 20), Downtime(40, 50))),), jobs)


PAINT = {"white": {"black": 20}, "black": {"white": 120}}


def job(name, family, minutes=60, due=0, release=0):
    return Job(due, ((Option(0, minutes),),), name, family=family, release=release)


def booth(*jobs, changeovers=PAINT, family="white", start=None, **machine):
    return Instance(
        (Machine(10, 0.5, name="booth", family=family, changeovers=changeovers, **machine),), jobs, start=start
    )


def plan(shop, **options):
    return prolns.solve(shop, **{"iterations": 2} | options)


def times(shop, result):
    return {shop.job_name(entry.job): (entry.start, entry.end) for entry in result.schedule}


def saved(shop, result, path, without=None):
    prolns.write_result(shop, result, path)
    document = json.loads(path.read_text())
    path.write_text(json.dumps({key: value for key, value in document.items() if key != without}))
    return path
