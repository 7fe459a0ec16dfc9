import re

import pytest

from tests.formats.samples import SHOP, SHOP_ROUTES, replaced, routes_of

ALIGNED = "".join(
    "".join(f"{cell:12}" for cell in line.split(",")) + "\n" for line in SHOP.replace("15,90", "15,").splitlines()
)


def test_a_csv_keeps_its_names_and_values(read):
    shop = read(SHOP)
    assert routes_of(shop) == SHOP_ROUTES
    assert [(job.due, job.operation_names) for job in shop.jobs] == [(90, ("turn", "grind")), (120, ("turn",))]
    assert [(machine.power_kw, machine.carbon_intensity) for machine in shop.machines] == [
        (6, 0.4),
        (12, 0.4),
        (3, 0.4),
    ]


@pytest.mark.parametrize(
    "text",
    [
        SHOP.replace(",", ";").replace(".", ","),
        SHOP.replace(",", "\t"),
        SHOP.replace(",", " "),
        ALIGNED,
        "sep=;\n" + SHOP.replace(",", ";"),
        "Plan for week 3,,,\n,,,\n" + SHOP.replace("\n", ",\n,,,,,,\n"),
        "[Draft] plan\n" + SHOP.replace("job,operation", " JOB , Operation"),
        "\n".join(",".join(line.split(",")[::-1]) for line in SHOP.split("\n")),
        re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', SHOP),
        "".join(f"{i or ''},{line}\n" for i, line in enumerate(SHOP.splitlines())),
        replaced("minutes", "duration", 0.5, 0.25, 0.75, 1.5).replace("\n", "\n,-,,h,[min],kW,kg/kWh\n", 1),
    ],
    ids=range(11),
)
def test_a_table_reads_the_same_however_it_was_saved(read, text):
    assert read(text) == read(SHOP)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SHOP.replace("Axle,grind", '"Axle,grind').replace("Hub", 'Hub 2"'), "line 4: a quote"),
        (SHOP[: SHOP.index(",45,") + 3], "line 4: the last row stops short"),
        (SHOP.replace("15", "1,5"), "line 3: has a value under no column"),
    ],
    ids=range(3),
)
def test_a_damaged_csv_is_refused_by_line(refusal, text, message):
    assert refusal(text).startswith(message)
