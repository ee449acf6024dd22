"""Fills in the published form of a promise, and says when it differs enough to be published again.

Where a function takes `old`, that is the order's promise as it was last published, or None if it has had none.
"""

from collections.abc import Mapping

from daemon.contract.messages import Promise
from daemon.contract.values import HOUR
from daemon.engine.forecasts import chance, quantile
from daemon.engine.reasons import Reason
from daemon.shops.order_status import Closure, StalledOrder
from daemon.shops.protocol import DraftPlan

#: A promise is published again when one of its chances has changed by this much.
MATERIAL_CHANCE = 0.05
#: It also is when a quantile has changed both by this share of the time left and by this many seconds.
MATERIAL_SHARE = 0.05
MATERIAL_SECONDS = 900
#: A promise that is later than due can improve if it could come forward by this many seconds, and either by this share
#: of the time left or all the way to its due date.
IMPROVEMENT_SECONDS = HOUR
IMPROVEMENT_SHARE = 0.2

#: A promise is published again at any change of these fields.
_EXACT_FIELDS = "status", "due", "promised", "first_promised", "reason", "closed_at", "held"
#: These fields are null unless they are given.
_NULL_FIELDS = dict.fromkeys(("promised", "first_promised", "on_time_probability", "promise_probability", "p50", "p90"))


def open_promise(
    order: str, draft: DraftPlan, promised: int, reason: Reason, old: Promise | None, level: float
) -> Promise:
    """Returns the promise of an open order for that date, with its forecast under the draft at the shop's `level`."""
    forecast = draft.order_forecasts[order]
    achievable = quantile(forecast, level)
    fields = {
        "promised": promised,
        "first_promised": (old and old.first_promised) or promised,
        "on_time_probability": forecast.due and chance(forecast, forecast.due),
        "promise_probability": chance(forecast, promised),
        "p50": quantile(forecast, 0.5),
        "p90": quantile(forecast, 0.9),
        "achievable": achievable,
        "can_improve": _can_improve(promised, achievable, forecast.due, old, draft.plan.as_of),
    }
    return _promise(order, "open", forecast.due, fields | reason.promise_fields(forecast.assumed_repairs))


def stalled_promise(order: str, stalled: StalledOrder, old: Promise | None) -> Promise:
    """Returns the promise of an open order that has no forecast.

    A held order keeps its date until the customer changes the order. One with nothing to deliver has no date.
    """
    reason = Reason.of(old)._replace(text=stalled.reason, time_spent=(), would_help=())
    fields = reason.promise_fields() | {"first_promised": old and old.first_promised, "held": stalled.held}
    if not stalled.held:
        fields |= {"on_time_probability": 0.0, "promise_probability": 0.0}
    elif old and not stalled.revised:
        fields["promised"] = old.promised
    return _promise(order, "open", stalled.due, fields)


def closed_promise(order: str, closure: Closure, old: Promise | None) -> Promise:
    """Returns the promise of a closed order. Its chances are 0 or 1 if it was delivered, and null if cancelled."""
    promised = old.promised if old else None
    delivered_at = closure.at if closure.status == "delivered" else None
    fields = {
        "promised": promised,
        "first_promised": old and old.first_promised,
        "on_time_probability": delivered_at and closure.due and float(delivered_at <= closure.due),
        "promise_probability": delivered_at and promised and float(delivered_at <= promised),
        "p50": delivered_at,
        "p90": delivered_at,
        "closed_at": closure.at,
    }
    return _promise(order, closure.status, closure.due, fields | Reason.of(old).without_time_spent().promise_fields())


def differs_materially(old: Promise, new: Promise, now: int) -> bool:
    """Says whether a promise has changed enough to be published again."""
    return any(getattr(old, name) != getattr(new, name) for name in _EXACT_FIELDS) or forecast_differs(old, new, now)


def forecast_differs(old: Promise, new: Promise, now: int) -> bool:
    """Says whether `can_improve` has changed, or a chance or quantile has done so materially."""
    time_left = (new.p50 or now) - now
    seconds = max(MATERIAL_SECONDS, MATERIAL_SHARE * time_left)
    thresholds = {
        "on_time_probability": MATERIAL_CHANCE,
        "promise_probability": MATERIAL_CHANCE,
        "p50": seconds,
        "p90": seconds,
        "achievable": seconds,
    }
    return old.can_improve != new.can_improve or any(
        abs((getattr(old, name) or 0) - (getattr(new, name) or 0)) >= threshold
        for name, threshold in thresholds.items()
    )


def _can_improve(promised: int, achievable: int, due: int | None, old: Promise | None, now: int) -> bool:
    """Says whether a promise is later than due, and could come forward by enough to tell a planner."""
    if due is None or promised <= due:
        return False
    required_gain = max(IMPROVEMENT_SECONDS, IMPROVEMENT_SHARE * (promised - now))
    # Once it can improve, it takes a real setback to end that, so that the flag does not follow sampling noise.
    if old is not None and old.can_improve and old.promised == promised:
        required_gain /= 2
    gain = promised - max(achievable, due)
    return gain >= required_gain or achievable <= due < promised - IMPROVEMENT_SECONDS


def _promise(order: str, status: str, due: int | None, fields: Mapping[str, object]) -> Promise:
    return Promise.model_validate({"order": order, "status": status, "due": due, **_NULL_FIELDS, **fields})
