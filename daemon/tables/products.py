"""Combines tables of routings and bills of material with the config's products, to give each order its operations."""

from collections import defaultdict
from collections.abc import Sequence

from daemon.contract.assembly import AssemblySettings
from daemon.contract.faults import show, suggest
from daemon.contract.routings import Operation, Product, explode, format_loop, loop_in, parts_within
from daemon.tables.findings import Findings
from daemon.tables.routings import build_routing, group_operations, unvalidated_operation
from daemon.tables.rows import Json, ParsedRow


class ProductCatalogue:
    """The products of the config and of the tables. A routing in the tables replaces the config's."""

    def __init__(
        self,
        routings: Sequence[ParsedRow],
        bom: Sequence[ParsedRow],
        settings: AssemblySettings | None,
        findings: Findings,
    ) -> None:
        """Builds every product's routing, and reports its faults. Each row of `routings` must name a product."""
        rows_by_product = defaultdict(list)
        for row in routings:
            rows_by_product[row.values["product"]].append(row)
        self._routings: dict[str, list[Json]] = {}
        if settings:
            for name, product in settings.products.items():
                self._routings[name] = product.model_dump(mode="json", exclude_unset=True)["operations"]
        for name, rows in rows_by_product.items():
            self._routings[name] = build_routing(group_operations(rows), settings)
        bom_rows = [row for row in bom if row.require("product", "part")]
        self._add_parts(bom_rows, findings)

        self._has_config = settings is not None
        #: Whether the tables say anything about products. If not, the daemon's config has all that there is to say.
        self._tables_define_products = bool(rows_by_product or bom_rows)
        self._products_in_tables = set(rows_by_product)
        self._products = {
            name: Product.model_construct(operations=list(map(unvalidated_operation, operations)))
            for name, operations in self._routings.items()
        }
        #: The operations of each product that an order has needed, with those of its parts.
        self._exploded: dict[str, list[Json]] = {}

    def order_fields(self, row: ParsedRow) -> Json:
        """Returns the `operations` field for an order of the row's product, and reports a product that has no routing.

        Returns no field if the daemon is to take the routing from its config.
        """
        name = row.values["product"]
        if name not in self._products:
            if self._has_config or self._tables_define_products:
                remedy = suggest(name, self._products) if self._products else "give a table of routings too"
                row.add_fault("product", f"there is no routing for {show(name)}; {remedy}")
            return {}
        if not self._tables_define_products:
            return {}
        if name not in self._exploded:
            try:
                self._exploded[name] = [_fields_set(operation) for operation in explode(name, self._products)]
            except ValueError as error:
                row.add_fault("product", str(error))
        return {"operations": self._exploded.get(name, [])}

    def unused(self) -> list[str]:
        """Returns the products with a routing in the tables that no order has needed so far, not even as a part."""
        needed = {part for name in self._exploded for part in parts_within(name, self._products)}
        return sorted(self._products_in_tables - needed)

    def _add_parts(self, bom: Sequence[ParsedRow], findings: Findings) -> None:
        """Adds each part that has a routing to the operation that needs it. Adds none if a product contains itself."""
        parts_by_product = defaultdict(list)
        for row in bom:
            parts_by_product[row.values["product"]].append(row.values["part"])
        if loop := loop_in(parts_by_product):
            row = next(row for row in bom if [row.values["part"], row.values["product"]] == loop[:2])
            fault = f"{show(loop[0])} contains itself: {format_loop(loop[::-1])}; take one out of the one before"
            row.add_fault("part", fault)
            return
        for name in parts_by_product:
            # A kit that has no routing of its own is only the moment at which its parts are there.
            self._routings.setdefault(name, [{"id": "complete", "duration": 0}])
        bought = set()
        for row in bom:
            product = row.values["product"]
            part = row.values["part"]
            count = row.values.get("quantity", 1)
            operations = {operation["id"]: operation for operation in self._routings[product]}
            needed_by = row.values.get("operation") or next(iter(operations), "")
            if needed_by not in operations:
                fault = f"{product} has no operation {show(needed_by)}; {suggest(needed_by, operations)}"
                row.add_fault("operation", fault)
            elif part not in self._routings:
                bought.add(part)
            elif count < 1 or count != int(count):
                row.add_fault("quantity", f"{count} will not do for a part that is made; use a whole number from 1 up")
            else:
                parts = operations[needed_by].setdefault("parts", {})
                parts[part] = parts.get(part, 0) + count
        findings.note_list("Parts that have no routing are taken to be bought, and there in time", sorted(bought))


def _fields_set(operation: Operation) -> Json:
    """Returns the fields that an operation was given, as they were written."""
    return {key: getattr(operation, key) for key in Operation.model_fields if key in operation.model_fields_set}
