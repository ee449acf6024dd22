"""Says what the exports of well-known ERP systems mean by headers that would be unclear anywhere else."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from daemon.tables.files import Cell
from daemon.tables.vocabulary import normalize, split_headers

_MIN_SIGNATURE_HEADERS = 2


class ErpPreset(NamedTuple):
    """The headers that one ERP system exports. Lists of headers are separated by commas."""

    name: str
    #: A table comes from this system if it has two of these headers.
    signature: str
    #: The headers for each field, by `FIELD` or `TABLE.FIELD`. Where a table has two of them, the earlier one is used.
    columns: Mapping[str, str]
    #: The unit of durations that the system exports without one.
    unit: str | None
    #: The headers of columns that look as if they matter, but that the plan does without.
    unused: str


PRESETS = (
    ErpPreset(
        name="Odoo",
        signature="Manufacturing Order, Expected Duration, Real Duration, Quantity To Produce, Work Orders/Work Order, "
        "Work Orders/Work Center, Work Orders/Expected Duration, Component Status, Erwartete Dauer, Arbeitsauftrag",
        columns={
            "order": "Manufacturing Order, Fertigungsauftrag, Reference, Referenz",
            "operation": "Work Orders/Work Order, Work Order, Arbeitsauftrag",
            "machine": "Work Orders/Work Center",
            "duration": "Work Orders/Expected Duration, Expected Duration, Erwartete Dauer",
            "operation_status": "Work Orders/Status",
        },
        unit="min",
        # Odoo's duration per unit is the real duration divided by the pieces made, not a standard time.
        unused="Component Status, Expected Duration, Erwartete Dauer, Duration Per Unit, Duration Deviation (%)",
    ),
    ErpPreset(
        name="ERPNext",
        signature="Item To Manufacture, Qty To Manufacture, Operation (Operations), Workstation (Operations), "
        "Operation Time (Operations)",
        columns={
            "order": "ID",
            "product": "Item To Manufacture",
            "operation": "Operation (Operations)",
            "step": "Sequence ID (Operations)",
            "machine": "Workstation (Operations)",
            "duration": "Operation Time (Operations)",
            "operation_status": "Status (Operations)",
        },
        unit="min",
        unused="Lead Time, Hour Rate (Operations)",
    ),
    ErpPreset(
        name="Business Central",
        signature="Source No., Routing No., Prod. Order No., Work Center No., Run Time Unit of Meas. Code, "
        "Setup Time Unit of Meas. Code, Move Time, Herkunftsnr., Arbeitsplannr., FA-Nr.",
        columns={
            "order": "Prod. Order No., FA-Nr.",
            "orders.order": "No., Nr.",
            "routings.product": "Routing No., Arbeitsplannr.",
            "routings.machine": "Work Center No., Arbeitsplatzgruppennr., No., Nr.",
            "product": "Source No., Herkunftsnr.",
            "base_quantity": "Lot Size",
        },
        unit=None,
        unused="Wait Time, Move Time, Wartezeit, Transportzeit, Starting Time, Ending Time, Input Quantity",
    ),
)


def detect_preset(header: Sequence[Cell]) -> ErpPreset | None:
    """Returns the preset of the system that a table with this header comes from, or None if that cannot be told."""
    present = set(map(normalize, header))
    for preset in PRESETS:
        if len(present.intersection(split_headers(preset.signature))) >= _MIN_SIGNATURE_HEADERS:
            return preset
    return None


def unused_headers(preset: ErpPreset | None) -> list[str]:
    """Returns the normalized headers that a preset leaves out without asking. Without a preset there are none."""
    return split_headers(preset.unused) if preset else []
