"""Busy hosts go direct where their routers allow it, and lose only speed where they do not."""

import pytest

from lab.pairs import IPV6, SAME_LAN, measure


@pytest.mark.parametrize(
    ("first", "second", "path"),
    [
        ("cone", "cone", "punched"),
        ("public", "TCP only", "direct"),
        (SAME_LAN, SAME_LAN, "direct"),
        (IPV6, IPV6, "punched"),
    ],
)
def test_a_copy_leaves_the_member_that_relayed_it(lab, first, second, path):
    assert measure(lab, first, second, patience=40).path == path


def test_a_failed_punch_interrupts_nothing(lab):
    # Every copy is acknowledged, from before the punch until after it has timed out.
    assert measure(lab, "symmetric", "symmetric", patience=12).path == "relayed"
