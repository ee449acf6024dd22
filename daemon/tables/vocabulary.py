"""Lists the words that planners and ERP systems use for columns, states and time units, in English and German."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Literal, get_args


def normalize(header: object) -> str:
    """Returns a header or word without its letter case, spaces and punctuation, which is how they are compared."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(header or "")).casefold())


def split_headers(headers: str) -> list[str]:
    """Returns the headers of a comma-separated list, each normalized."""
    return [normalize(header) for header in headers.split(",") if header]


def state_key(word: str) -> str:
    """Returns the form in which a word for a state is looked up. A sign such as a tick stays as it is."""
    return normalize(word) or word.strip()


_OPERATION_NUMBER = (
    "operation no, operation number, operation nr, op no, op nr, op number, oper no, vorgangsnummer, "
    "vorgangsnr, arbeitsgangnr, arbeitsgangnummer, ag nr, avo"
)
_OPERATION = "operation name, op name, vorgang, arbeitsgang, ag, arbeitsschritt, process, task, operation description"

#: Further headers for each field, by `FIELD` or `TABLE.FIELD`. Where a table has two of them, the earlier one is used.
SYNONYMS: Mapping[str, str] = {
    "order": "manufacturing order, production order, prod order no, prod order, job no, job number, job nr, "
    "work order no, work order number, works order, shop order, wo, wo no, mo, mo no, order nr, case id, "
    "fertigungsauftrag, fa nr, fa, auftrag, auftragsnummer, auftragsnr, sales order, sales order no, kundenauftrag",
    "line": "line no, line number, order line, position, pos, auftragsposition",
    "due": "date required, required date, required by, date due, due by, need date, needed by, requested date, "
    "requested delivery date, expected delivery date, ship date, promise date, promised date, basic finish date, "
    "liefertermin, termin, lieferdatum, fälligkeitsdatum, fällig, wunschtermin, endtermin, eckendtermin, frist",
    "product": "part no, part number, item no, item number, item code, product code, product no, article no, "
    "material number, artikelnummer, artikelnr, materialnummer, teilenummer, sachnummer, artikel, produkt",
    "orders.product": "part, material, teil",
    "routings.product": "part, material, teil",
    "bom.product": "parent item, parent part, parent no, baugruppe, oberteil",
    "part": "component no, component item, child item, child part, komponente, bauteil",
    "quantity": "menge, stückzahl, anzahl, stück, stk, pcs",
    "orders.quantity": "order qty, qty ordered, quantity ordered, ordered qty, ordered quantity, job qty, "
    "work order qty, qty required, required qty, quantity to produce, qty to manufacture, operation quantity, "
    "lot size, batch size, pieces, auftragsmenge, sollmenge, vorgangsmenge, gesamtmenge, losgröße",
    "reports.quantity": "good qty, qty good, good quantity, output quantity, yield, gutmenge, gutstück",
    "order_quantity": "order quantity, auftragsmenge, sollmenge",
    "scrap": "scrap qty, qty scrap, scrap quantity, qty scrapped, rejects, ausschuss, ausschussmenge",
    "reports.at": "datum, buchungsdatum, posting date",
    "start": "actual start, actual start date, start date, started at, beginn, startzeit, iststart",
    "end": "actual end, actual end date, actual finish, end date, finish, finished at, ende, endzeit, istende",
    "not_before": "material available, material date, frühester start",
    "operation": _OPERATION,
    "reports.operation": f"{_OPERATION}, {_OPERATION_NUMBER}",
    "bom.operation": f"{_OPERATION}, {_OPERATION_NUMBER}",
    "step": f"{_OPERATION_NUMBER}, seq no, sequence no, sequence number, op seq, step no, reihenfolge, folge",
    "machine": "work center no, work centre no, workstation, machine no, machine name, machine id, wc, maschine, "
    "arbeitsplatz, arbeitsplatznr, maschinengruppe, ressource",
    "setup": "setup time, set up, setup duration, rüstzeit, rüsten, tr",
    "duration": "expected duration, planned duration, operation time, dauer, erwartete dauer",
    "per_piece": "duration per unit, time per unit, per unit time, unit time, cycle, stückzeit, zeit je einheit, "
    "taktzeit, zykluszeit, te, run time, run, machine time, bearbeitungszeit, maschinenzeit, laufzeit",
    "base_quantity": "base qty, basismenge",
    "after": "vorgänger",
    "status": "state, order status, job status, done, complete, closed, zustand, auftragsstatus, erledigt, fertig",
    "reports.status": "operation status, op status, vorgangsstatus",
    "operation_status": "op status, routing status, vorgangsstatus",
}
#: ERP systems mean the time for each piece by these headers, but some lists mean the whole lot. A note says so.
RUN_TIME_HEADERS = frozenset(["runtime", "run", "machinetime", "bearbeitungszeit", "maschinenzeit", "laufzeit"])

#: `unfinished` is "open", or the "no" in a column such as "Done". It does not say whether the work has begun.
State = Literal["done", "started", "paused", "waiting", "unfinished", "cancelled"]
STATE_NAMES: tuple[State, ...] = get_args(State)
_WORDS_BY_STATE: dict[State, str] = {
    "done": "completed, complete, finished, closed, to close, shipped, delivered, invoiced, teco, yes, y, true, x, 1, "
    "fertig, erledigt, abgeschlossen, beendet, geliefert, geschlossen, rückgemeldet, tabg, ja, j, wahr, ✓, ✔",
    "started": "running, in progress, progress, partial, in process, work in progress, wip, gestartet, begonnen, "
    "läuft, in arbeit, in bearbeitung, teilrückgemeldet",
    "paused": "on hold, hold, held, stopped, pausiert, unterbrochen, angehalten, gesperrt",
    "waiting": "new, ready, pending, planned, firm planned, released, confirmed, scheduled, not started, to do, "
    "queued, draft, submitted, active, certified, blocked, waiting for another wo, waiting for components, "
    "material transferred, rel, crtd, neu, bereit, geplant, fest geplant, freigegeben, frei, bestätigt, "
    "entwurf, wartend, nicht begonnen, aktiv",
    "unfinished": "no, n, false, 0, -, open, nein, falsch, offen",
    "cancelled": "canceled, cancel, void, deleted, storniert, abgebrochen, gelöscht",
}
#: The state that each word means, by `state_key`.
STATES: Mapping[str, State] = {
    state_key(word): state for state, words in _WORDS_BY_STATE.items() for word in (state, *words.split(","))
}

_WORDS_BY_UNIT = {
    "s": "s sec secs second seconds sek sekunde sekunden",
    "min": "m min mins minute minutes minuten",
    "h": "h hr hrs hour hours std stunde stunden",
    "d": "d day days tag tage tagen",
    "w": "w week weeks woche wochen",
}
#: The unit that durations are written with, by each word for it.
UNITS: Mapping[str, str] = {word: unit for unit, words in _WORDS_BY_UNIT.items() for word in words.split()}

#: Matches the label of a row of totals.
TOTAL_LABEL = re.compile(
    r"(grand |sub-? ?)?totals?( for .*)?:?|\S+ total|sum:?|(gesamt|zwischen|end)?summe:?|gesamt(ergebnis)?:?",
    re.IGNORECASE,
)
