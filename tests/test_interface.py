"""What a release has offered outside the contract stays."""

from tests import interface


def test_no_released_name_argument_flag_or_metric_is_gone():
    released = interface.released()
    assert {line.split()[0] for line in released} == {"python", "flag", "variable", "metric"}
    assert released - interface.present() == set()
