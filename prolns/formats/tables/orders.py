"""This module joins the sheets of orders, jobs and products to the routes of the table of operations.

An ERP system keeps one routing for each product, and its orders name the product. Each such order becomes a job with
that product's route. The columns that join two sheets are found by the names that they share, whatever their titles.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from prolns.formats.tables.routes import Route
from prolns.formats.tables.sheet import Column, Sheet, rows_by_name
from prolns.formats.tables.unread import content_of
from prolns.support.errors import quoted

JOB_ROLES = ("due", "release", "weight", "quantity", "family")
LAST = 10**6  # the rank of a column that is known only by its cells


class Order(NamedTuple):
    """A job, before its values are collected."""

    route: Route
    rows: dict[Sheet, Sequence[int]]  # that describe it, in each sheet that is joined so far


def join_orders(operations: Sheet, orders: dict[str, Order], sheets: Sequence[Sheet]) -> dict[str, Order]:
    """Join each sheet that shares names with the jobs, directly or by way of another. The rest stay unclaimed."""
    by_product = operations["job"].role == "product"
    while links := [(sheet, *link) for sheet in sheets if "job" not in sheet and (link := _link(sheet, orders))]:
        sheet, column, keys = links[0]
        titled_as = column.role
        if column.broad_role != "job":
            sheet.note(column, "names the jobs or their products")
            column.role = "product" if by_product else "job"
            column.rank = LAST
        sheet.claim("job", *JOB_ROLES)
        names = sheet.names(column, "job")
        routed = {key: orders[job] for job, key in keys.items()}
        # The rows are orders if they have names of their own, or if they say how many of a product are due.
        has_demand = "due" in sheet and ("quantity" in sheet or len(set(names)) < len(names))
        is_named = re.search(r"(?i)order|demand|aufträge", sheet.table.name or "")
        is_keyed = titled_as == "routing" or (titled_as != "job" and sheet["job"].role == "job")
        has_own_names = sheet["job"] is not column and is_keyed
        if len(routed) == len(orders) and (has_own_names or (by_product and (has_demand or is_named))):
            orders = _orders_of_products(sheet, names, routed)
            if "quantity" in operations and "quantity" in sheet:
                raise operations.refusal(operations["quantity"], "gives the routing a quantity beside the orders'")
        else:
            _describe(sheet, column, orders, keys)
    return orders


def _link(sheet: Sheet, orders: dict[str, Order]) -> tuple[Column, dict[str, str]] | None:
    """Find the sheet's column that shares most names with the jobs, and each job's name in that column's terms."""
    keyings = [("", {job: job for job in orders})]
    for joined in next(iter(orders.values())).rows:
        for key in (one for one in joined.columns if one.broad_role in ("job", "routing")):
            names = joined.names(key)
            keyings.append((key.role, {job: names[row] for job, one in orders.items() for row in one.rows[joined][:1]}))
    links = []
    for column in (one for one in sheet.unread if one.broad_role in ("job", "routing", "")):
        for role, keys in keyings:
            shared = set(sheet.names(column) if column.role else column.texts).intersection(keys.values()) - {""}
            is_chance = all(len(name) < 3 and name.isdigit() for name in shared) and column.role != (role or None)
            if shared and not is_chance and (column.role or 2 * len(shared) >= len(column.texts)):
                links.append((bool(column.role), len(shared) / len(column.texts), -column.rank, column, keys))
    return max(links, key=lambda link: link[:3])[3:] if links else None


def _orders_of_products(sheet: Sheet, products: list[str], routed: dict[str, Order]) -> dict[str, Order]:
    """Make a job of each row. The lines of one order are told apart by their products, and then by their rows."""
    first = sheet.columns[0]
    is_code = len(first.texts) == sheet.n_rows and all(re.search(r"\d", name) for name in first.texts)
    if sheet["job"].role == "product" and not first.role and is_code and content_of(first.texts) == "text":
        sheet.mark_read(first)  # whatever its title, it tells the orders apart
        sheet.claimed["job"].insert(0, first)
    names = sheet.names(sheet["job"], "job")
    for suffixes in (products, [f"(row {line})" for line in sheet.table.lines]):
        counts = Counter(names)
        pairs = zip(names, suffixes, strict=True)
        names = [f"{name} {suffix}" if counts[name] > 1 and name != suffix else name for name, suffix in pairs]
    orders = {}
    for row, (name, product) in enumerate(zip(names, products, strict=True)):
        if product not in routed:
            raise sheet.error(row, f"order {quoted(name)} is for {quoted(product)}, which has no routing")
        orders[name] = Order(routed[product].route, routed[product].rows | {sheet: [row]})
    counted = f"{len(set(products))} of the {len(routed)} routings are ordered"
    sheet.hints.note(f"each row of the sheet {quoted(sheet.table.name)} is a job with its product's routing; {counted}")
    return orders


def _describe(sheet: Sheet, column: Column, orders: dict[str, Order], keys: dict[str, str]) -> None:
    """Attach a sheet's rows to the jobs that they name. Only a list of products may hold some that no job needs."""
    rows = rows_by_name(sheet.names(column))
    known = set(keys.values())
    for name in (name for name in rows if name not in known and (column.role == "job" or "due" in sheet)):
        raise sheet.error(rows[name][0], f"job {quoted(name)} has no operations")
    if "quantity" in sheet and len(known) < len(keys):
        raise sheet.refusal(sheet["quantity"], "gives one quantity for what several jobs share")
    for other in (one for one in sheet.claimed["job"] if one is not column):
        if len(other.texts) > len(rows) or (column.rank == LAST and other.role == column.role):
            raise sheet.refusal(other, f"does not follow from {quoted(column.title)}")
        sheet.note(other, "is left out")
    for job, order in orders.items():
        order.rows[sheet] = rows.get(keys.get(job, ""), [])
