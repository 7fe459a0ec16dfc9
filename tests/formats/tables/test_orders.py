import re

import pytest

from tests.formats.samples import LINE, START, flags_in, routes_of

ROUTING = "Part,Op No,Machine,Minutes per piece,Setup (min)\n"
ROUTING += "Knob,10,Lathe,2,5\nKnob,20,Buffer,1,0\nRod,10,Lathe,3,8\nCap,10,Press,1,1"
ORDERS = "Order,Part,Qty,Due\nS1,Knob,10,40\nS2,Knob,5,20\nS3,Rod,4,200"
ORDERED = [[{"Lathe": 25}, {"Buffer": 10}], [{"Lathe": 15}, {"Buffer": 5}], [{"Lathe": 20}]]


@pytest.mark.parametrize(
    "sheets",
    [
        {"Orders": ORDERS, "Routing": ROUTING},
        {"Routing": ROUTING.replace("Part", "Material"), "Orders": ORDERS.replace("Part", "Material")},
        {"Routing": ROUTING.replace("Part", "Wyrób"), "Orders": ORDERS},
        {"Routing": ROUTING, "Orders": ORDERS.replace("Part", "Makes")},
        {"Routing": ROUTING, "Sheet2": ORDERS.replace("Order", "Zlecenie")},
        {"Routing": ROUTING.replace("Part", "Job"), "Orders": ORDERS},
        {
            "Routing": re.sub("Knob|Rod|Cap", lambda m: str(len(m[0]) + (m[0] == "Cap") * 2), ROUTING),
            "Orders": ORDERS.replace("Knob", "4").replace("Rod", "3"),
        },
        {
            "Orders": ORDERS,
            "Items": "Part,Routing ID,Description\nKnob,R-1,round\nRod,R-2,long",
            "Routings": ROUTING.replace("Part", "Routing ID").replace("Knob", "R-1").replace("Rod", "R-2"),
        },
        {
            "Headers": "Order,Due\nS1,40\nS2,20\nS3,200",
            "Lines": "Order,Part,Qty\nS1,Knob,10\nS2,Knob,5\nS3,Rod,4",
            "Routing": ROUTING,
            "Parts": "Part,Unit price\nKnob,3\nRod,5\nNut,1",
        },
    ],
    ids=["plain", "material", "unknown key", "unknown product", "unknown order", "job", "numbers", "two hops", "lines"],
)
def test_each_order_is_a_job_with_its_products_routing(read, sheets):
    shop = read(sheets)
    assert routes_of(shop) == dict(zip(["S1", "S2", "S3"], ORDERED, strict=True))
    assert [job.due for job in shop.jobs] == [40, 20, 200]


def test_the_hint_for_a_product_that_no_title_names_can_be_followed(read, refusal):
    sheets = {"Routing": ROUTING.replace("Part", "Model"), "Orders": ORDERS.replace("Part", "Model")}
    assert list(routes_of(read(sheets, **flags_in(refusal(sheets)))).values()) == ORDERED


def test_orders_with_no_names_are_told_apart_by_their_rows(read):
    shop = read({"Routing": ROUTING, "Demand": "Part,Qty,Due\nKnob,10,40\nKnob,5,20\nRod,4,200"})
    assert routes_of(shop) == dict(zip(["Knob (row 2)", "Knob (row 3)", "Rod"], ORDERED, strict=True))


def test_the_lines_of_one_order_are_told_apart_by_their_products(read):
    shop = read({"Routing": ROUTING, "Orders": ORDERS.replace("S3", "S1")})
    assert [job.name for job in shop.jobs] == ["S1 Knob", "S2", "S1 Rod"]


def test_a_family_on_a_sheet_of_products_holds_for_their_orders(read):
    sheets = {"Routing": ROUTING, "Orders": ORDERS, "Parts": "Part,Family\nKnob,brass\nRod,steel"}
    shop = read(sheets | {"Changeovers": "from,to,minutes\nbrass,steel,9"})
    assert [job.family for job in shop.jobs] == ["brass", "brass", "steel"]


def test_a_sheet_of_jobs_is_found_by_their_names_whatever_its_title(read):
    sheets = {"Plan": LINE, "Orders": "Reference,Release\nCog,2026-05-06 07:00\nAxle,2026-05-06 06:10"}
    assert [job.release for job in read(sheets, start=START).jobs] == [10, 60]


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"Orders": ORDERS + "\nS4,Bolt,1,5"}, "sheet 'Orders', row 5: order 'S4' is for 'Bolt', which has no routing"),
        ({"Orders": "Order,Part,Qty,Due\nS1,Bolt,1,5"}, "no single quantity|names no job or product"),
        ({"Orders": ORDERS, "Routing": ROUTING.replace("Setup (min)", "Batch size")}, "a quantity beside the orders'"),
        ({"Orders": ORDERS, "Parts": "Part,Lot size\nKnob,50\nRod,20"}, "'Lot size' gives one quantity"),
        ({"Orders": ORDERS, "BOM": "Part,Component\nKnob,Rod\nRod,Bar"}, "'Component' names other jobs"),
        ({"Orders": ORDERS, "BOM": "Item,Used in\nBar,Knob\nWire,Rod"}, "'Item' does not follow from 'Used in'"),
        ({"Orders": ORDERS.replace("Knob,5", "Knob,")}, "sheet 'Orders', row 3: .* 'S2' has no single quantity"),
        ({"Routing": LINE, "Jobs": "Job,Weight\nAxle,2\nRim,1"}, "sheet 'Jobs', row 3: job 'Rim' has no operations"),
    ],
    ids=range(8),
)
def test_orders_that_do_not_fit_the_routings_are_refused(refusal, sheets, message):
    assert re.search(message, refusal({"Routing": ROUTING} | sheets))
