"""What the exports of well-known ERP systems mean by headers that would be unclear anywhere else."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from daemon.tables.files import Cell
from daemon.tables.vocabulary import plain


class Preset(NamedTuple):
    """One system's headers. Lists of headers are separated by commas."""

    name: str
    #: A table is this system's if it has two of these.
    marks: str
    #: Headers by `FIELD` or `TABLE.FIELD`. Where a table has two of them, the earlier one is used.
    columns: Mapping[str, str]
    #: The unit of durations that the system exports without one.
    unit: str | None
    #: Columns that look as if they matter, but that the plan does without.
    unused: str


PRESETS = (
    Preset(
        "Odoo",
        "Manufacturing Order, Expected Duration, Real Duration, Quantity To Produce, Work Orders/Work Order, "
        "Work Orders/Work Center, Work Orders/Expected Duration, Component Status, Erwartete Dauer, Arbeitsauftrag",
        {
            "order": "Manufacturing Order, Fertigungsauftrag, Reference, Referenz",
            "operation": "Work Orders/Work Order, Work Order, Arbeitsauftrag",
            "machine": "Work Orders/Work Center",
            "duration": "Work Orders/Expected Duration, Expected Duration, Erwartete Dauer",
            "operation_status": "Work Orders/Status",
        },
        "min",
        # Odoo's duration per unit is the real duration divided by the pieces made, not a standard time.
        "Component Status, Expected Duration, Erwartete Dauer, Duration Per Unit, Duration Deviation (%)",
    ),
    Preset(
        "ERPNext",
        "Item To Manufacture, Qty To Manufacture, Operation (Operations), Workstation (Operations), "
        "Operation Time (Operations)",
        {
            "order": "ID",
            "product": "Item To Manufacture",
            "operation": "Operation (Operations)",
            "step": "Sequence ID (Operations)",
            "machine": "Workstation (Operations)",
            "duration": "Operation Time (Operations)",
            "operation_status": "Status (Operations)",
        },
        "min",
        "Lead Time, Hour Rate (Operations)",
    ),
    Preset(
        "Business Central",
        "Source No., Routing No., Prod. Order No., Work Center No., Run Time Unit of Meas. Code, "
        "Setup Time Unit of Meas. Code, Move Time, Herkunftsnr., Arbeitsplannr., FA-Nr.",
        {
            "order": "Prod. Order No., FA-Nr.",
            "orders.order": "No., Nr.",
            "routings.product": "Routing No., Arbeitsplannr.",
            "routings.machine": "Work Center No., Arbeitsplatzgruppennr., No., Nr.",
            "product": "Source No., Herkunftsnr.",
            "base_quantity": "Lot Size",
        },
        None,
        "Wait Time, Move Time, Wartezeit, Transportzeit, Starting Time, Ending Time, Input Quantity",
    ),
)


def listed(headers: str) -> list[str]:
    """Returns the headers of a comma-separated list, each in its plain form."""
    return [plain(header) for header in headers.split(",") if header]


def preset_for(header: Sequence[Cell]) -> Preset | None:
    """Returns the system that a table with this header comes from, if it can be told."""
    present = set(map(plain, header))
    return next((preset for preset in PRESETS if len(present.intersection(listed(preset.marks))) >= 2), None)
