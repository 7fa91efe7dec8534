import pytest

from tgpe.analysis.fits.result import Parameter
from tgpe.analysis.fits.variants import covering


@pytest.mark.parametrize(
    ("variant", "error"),
    [(Parameter(14, 3.2), 5), (Parameter(14, 9), 3), (Parameter(20, 1), 3)],
    ids=["evident", "by chance", "fewer terms"],
)
def test_an_error_covers_only_the_shifts_that_show_a_bias(variant, error):
    assert covering("nu", Parameter(10, 3), [variant], []) == Parameter(10, error)
