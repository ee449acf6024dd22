import pytest

from daemon.contract.topics import Address
from daemon.service.packet_limit import PacketLimit


def drops_until_withheld(limit, between=lambda: None):
    for drops in range(1, 20):
        limit.lost([50_000])
        between()
        if limit.fit(Address("test", "responses", "q"), bytes(50_000), 0) is None:
            return drops
    return None


@pytest.mark.parametrize(("stated", "confirmed", "drops"), [(None, 100, 4), (10**6, 100, 9), (None, 45_000, 9)])
def test_a_size_that_is_allowed_or_has_got_through_is_given_up_later(stated, confirmed, drops):
    limit = PacketLimit(stated, (alerts := []).append)
    limit.confirmed(confirmed)
    assert (drops_until_withheld(limit), [alert.code for alert in alerts]) == (drops, ["message_too_large"])


def test_a_broker_that_keeps_going_away_is_not_taken_to_refuse_a_size():
    limit = PacketLimit(None, print)
    assert drops_until_withheld(limit, limit.broker_away) is None
