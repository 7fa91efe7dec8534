"""Each way to type a quantity is read as its writer means it, or is refused."""

import math

import pytest

from tgpe.common.quantities import UnitError, quantity


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        ("628/(2pi) Hz", 314 / math.pi, "1/s"),
        ("2π×50 Hz", 100 * math.pi, "1/s"),
        ("2 pi x 50 Hz", 100 * math.pi, "1/s"),
        ("1/2 ms", 5e-4, "s"),
        ("1/2 1/s", 0.5, "1/s"),
        ("1e-06 1/m", 1e-6, "1/m"),
        ("3 1 / s", 3, "1/s"),
        ("3 1/(um ms)", 3e9, "1/m/s"),
        ("3 um/(2 ms)", 1.5e-3, "m/s"),
        ("9.8 m/s/s", 9.8, "m/s^2"),
        ("1/sqrt(4) um", 5e-7, "m"),
        ("5×10⁻³ m", 5e-3, "m"),
        ("10⁴", 1e4, "1"),
        ("2 cm-3", 2e6, "1/m^3"),
        ("2 m^-1 s-1", 2, "1/m/s"),
        ("2pi-1", 2 * math.pi - 1, "1"),
        ("1 um − 200 nm", 8e-7, "m"),
        ("100 a₀", 5.29177210903e-9, "m"),
        ("2 min", 120, "s"),
        ("2 sec", 2, "s"),
        ("90 deg", math.pi / 2, "1"),
    ],
)
def test_a_quantity_is_read_as_it_is_meant(text, value, unit):
    found = quantity(text)
    assert (found.value, str(found.dimension)) == (pytest.approx(value, rel=1e-12, abs=0), unit)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *(
            (text, "divisor")
            for text in ("628/2pi Hz", "1/2 π", "3 um/2 ms", "1 J/m s", "1/2(1+1)")
        ),
        *((text, "uncertainty") for text in ("98.98(4) a0", "5 +- 1", "5 ± 1 nK", "5 +/- 1")),
        *((text, "two numbers") for text in ("20 000", "5 1", "1,5 um", "2 1 um")),
        *((text, "mixed fraction") for text in ("1 1/2 ms", "2 3/4")),
        *((text, "cannot be read") for text in ("1½ ms", "1 < 2 um", "5%", "", "1.2.3", "(1 um")),
        ("1 1 / 2 ms", "two numbers"),
        ("10-20", "range"),
        ("1" * 201, "longer"),
    ],
)
def test_a_quantity_that_could_be_misread_is_refused(text, message):
    with pytest.raises(UnitError, match=message):
        quantity(text)
