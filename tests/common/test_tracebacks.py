import pytest

from tgpe.common.user_code.tracebacks import described
from tgpe.common.wording import shortened


class Unprintable:
    __repr__ = __str__ = None


def test_an_error_inside_a_shared_helper_is_placed_in_the_users_code():
    with pytest.raises(TypeError) as caught:
        shortened(Unprintable())
    assert caught.traceback[1].path.name == "wording.py"
    line, _ = described(caught.value)
    assert line.endswith(f"(test_tracebacks.py, line {caught.tb.tb_lineno})")
