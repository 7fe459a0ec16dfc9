import prolns
from prolns.problem.generators import idling_shop, paper_pool, sd1_shop, sd2_shop, speed_shop, taillard_shop
from tests import truth


def test_the_paper_pool_has_the_papers_ranges():
    pool = paper_pool()
    assert len(pool) == 20
    assert all(90 <= len(shop.jobs) <= 110 and 54 <= len(shop.machines) <= 66 for shop in pool)
    assert all(len(job.operations) == 5 for shop in pool for job in shop.jobs)
    operations = [options for shop in pool for options in shop.operations]
    assert (min(map(len, operations)), max(map(len, operations))) == (3, 62)
    assert {option.minutes for options in operations for option in options} == set(range(5, 36))


def test_the_published_generators_keep_to_their_ranges():
    sd1, sd2, jsp = (make(30, 10) for make in (sd1_shop, sd2_shop, taillard_shop))
    assert {len(job.operations) for job in sd1.jobs} == {8, 9, 10, 11, 12}
    assert {minutes for options in sd1.operations for _, minutes in options} == set(range(1, 21))
    assert {minutes for options in sd2.operations for _, minutes in options} == set(range(1, 100))
    assert set(map(len, sd1.operations)) == set(map(len, sd2.operations)) == set(range(1, 11))
    assert all(sorted(machine for ((machine, _),) in job.operations) == list(range(10)) for job in jsp.jobs)


def test_where_fast_machines_are_dirty_no_schedule_is_best_in_both():
    for seed in range(5):
        shop = speed_shop(2, 3, seed)
        points = [truth.carbon_and_penalty(shop, rows) for rows in truth.every_schedule(shop)]
        assert tuple(map(min, zip(*points, strict=True))) not in points


def test_an_idling_shop_has_every_part_of_the_carbon():
    parts = prolns.solve(idling_shop(6, 4), method="rule").carbon_parts
    assert min(parts.values()) > 0
