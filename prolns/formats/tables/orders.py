"""This module joins the sheets of orders, jobs and products to the routes of the table of operations.

An ERP system keeps one routing for each product, and its orders name the product. Each such order becomes a job with
that product's route. The columns that join two sheets are found by the names that they share, whatever their titles.
"""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from prolns.formats.tables.cells import content_of
from prolns.formats.tables.routes import Route
from prolns.formats.tables.sheet import Column, Sheet, Source, rows_by_name
from prolns.support.errors import quoted

JOB_ROLES = ("due", "release", "weight", "quantity", "family")
LAST = 10**6  # the rank of a column that is known only by its cells


def join_orders(
    routes: dict[str, Route], operations: Source, sheets: Sequence[Sheet]
) -> tuple[dict[str, Route], list[Source]]:
    """Join each sheet that shares names with the jobs, directly or by way of another. Return all routes and rows."""
    by_product = operations.sheet["job"].role == "product"
    sources = [operations]
    while links := [(sheet, *link) for sheet in sheets if "job" not in sheet and (link := _link(sheet, sources))]:
        sheet, column, keys = links[0]
        titled_as = column.role
        if column.broad_role != "job":
            sheet.note(column, "names the jobs or their products")
            column.role = "product" if by_product else "job"
            column.rank = LAST
        sheet.claim("job", *JOB_ROLES)
        names = sheet.names(column, "job")
        job_of = {key: job for job, key in keys.items()}
        # The rows are orders if they have names of their own, or if they say how many of a product are due.
        has_demand = "due" in sheet and ("quantity" in sheet or len(set(names)) < len(names))
        is_named = re.search(r"(?i)order|demand|aufträge", sheet.table.name or "")
        is_keyed = titled_as == "routing" or (titled_as != "job" and sheet["job"].role == "job")
        has_own_names = sheet["job"] is not column and is_keyed
        if len(job_of) == len(routes) and (has_own_names or (by_product and (has_demand or is_named))):
            orders = _order_rows(sheet, names, job_of)
            if "quantity" in operations.sheet and "quantity" in sheet:
                cause = "gives the routing a quantity beside the orders'"
                raise operations.sheet.refusal(operations.sheet["quantity"], cause)
            routing = {order: job_of[names[row]] for order, row in orders.items()}
            routes = {order: routes[job] for order, job in routing.items()}
            sources = [Source(one, {order: rows[job] for order, job in routing.items()}) for one, rows in sources]
            sources.append(Source(sheet, {order: [row] for order, row in orders.items()}))
        else:
            rows = _rows_about(sheet, column, keys)
            sources.append(Source(sheet, {job: rows.get(keys.get(job, ""), []) for job in routes}))
    return routes, sources


def _link(sheet: Sheet, sources: list[Source]) -> tuple[Column, dict[str, str]] | None:
    """Find the sheet's column that shares most names with the jobs, and each job's name in that column's terms."""
    keyings = [("", {job: job for job in sources[0].rows})]
    for joined, rows in sources:
        for key in (one for one in joined.columns if one.broad_role in ("job", "routing")):
            names = joined.names(key)
            keyings.append((key.role, {job: names[own[0]] for job, own in rows.items() if own}))
    links = []
    for column in (one for one in sheet.unread if one.broad_role in ("job", "routing", "")):
        for role, keys in keyings:
            shared = set(sheet.names(column) if column.role else column.texts).intersection(keys.values()) - {""}
            is_chance = all(len(name) < 3 and name.isdigit() for name in shared) and column.role != (role or None)
            if shared and not is_chance and (column.role or 2 * len(shared) >= len(column.texts)):
                links.append((bool(column.role), len(shared) / len(column.texts), -column.rank, column, keys))
    return max(links, key=lambda link: link[:3])[3:] if links else None


def _order_rows(sheet: Sheet, products: list[str], routed: Collection[str]) -> dict[str, int]:
    """Return each order's row. The lines of one order are told apart by their products, and then by their rows."""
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
    for row, (name, product) in enumerate(zip(names, products, strict=True)):
        if product not in routed:
            raise sheet.error(row, f"order {quoted(name)} is for {quoted(product)}, which has no routing")
    counted = f"{len(set(products))} of the {len(routed)} routings are ordered"
    sheet.hints.note(f"each row of the sheet {quoted(sheet.table.name)} is a job with its product's routing; {counted}")
    return {name: row for row, name in enumerate(names)}


def _rows_about(sheet: Sheet, column: Column, keys: dict[str, str]) -> dict[str, list[int]]:
    """Return the rows for each name in a column. Only a list of products may hold some that no job needs."""
    rows = rows_by_name(sheet.names(column))
    known = set(keys.values())
    for name in rows:
        if name not in known and (column.role == "job" or "due" in sheet):
            raise sheet.error(rows[name][0], f"job {quoted(name)} has no operations")
    if "quantity" in sheet and len(known) < len(keys):
        raise sheet.refusal(sheet["quantity"], "gives one quantity for what several jobs share")
    for other in (one for one in sheet.claimed["job"] if one is not column):
        if len(other.texts) > len(rows) or (column.rank == LAST and other.role == column.role):
            raise sheet.refusal(other, f"does not follow from {quoted(column.title)}")
        sheet.note(other, "is left out")
    return rows
