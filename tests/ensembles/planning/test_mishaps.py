import pytest

from tgpe.common.wording import shortened
from tgpe.ensembles.planning.mishaps import described


class Unprintable:
    __repr__ = __str__ = None


def test_an_error_inside_a_shared_helper_is_placed_in_the_users_code():
    with pytest.raises(TypeError) as caught:
        shortened(Unprintable())
    assert caught.traceback[1].path.name == "wording.py"
    line, _ = described(caught.value)
    assert line.endswith(f"(test_mishaps.py, line {caught.tb.tb_lineno})")
