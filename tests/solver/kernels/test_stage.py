"""The compiled pointwise stage against NumPy. Through pyFFTW, a new formula compiles at once."""

import numpy as np
import pytest

from tgpe.common.formulas import FUNCTIONS, Formula
from tgpe.solver import Gas
from tgpe.solver.kernels.simd import in_process, loader

TIME = 0.3
PRECISIONS = {"float64": 2e-13, "float32": 2e-5}


def ring(points=112, precision="float64", interaction=0.0, kernel="fftw", **terms):
    """With 14, 28, 56 and 112 points, vectors have up to 2, 4, 8 and 16 lanes."""
    sizes = {"dimension": 1, "box_length": 2 * np.pi, "kmax": points / 2}
    return Gas(
        points, **sizes, interaction=interaction, precision=precision, kernel=kernel, **terms
    )


def assert_force_is_numpys(gas, psi, damping=0.0):
    amplitudes = gas.basis.from_grid(np.broadcast_to(psi, gas.shape))
    found = np.empty_like(amplitudes)
    gas.evaluator_with_losses(damping)(amplitudes, found, TIME, 1)
    psi, exact = gas.basis.to_grid(amplitudes).astype(complex), gas.changed(precision="float64")
    felt, lost = (
        gas.on_grid(tree, abs(psi) ** 2, TIME)
        for tree in (gas.local.mean_field, gas.local.decay_rate or 0.0)
    )
    damping = TIME if damping == "t" else damping
    wanted = exact.basis.from_grid((felt + lost / 2 / (1j + damping)) * psi)
    assert np.isfinite(wanted).all()
    assert abs(found - wanted).max() <= PRECISIONS[gas.precision] * abs(wanted).max()


def wave(gas):
    """Its density runs from 0.09 to 0.81."""
    return 0.6 + 0.3 * np.exp(1j * (gas.coordinates["x"] + 0.1))


def calls():
    texts = []
    for name, function in FUNCTIONS.items():
        first = "1 + density" if "cosh" in name else "density"
        arguments = ["density > 0.5" if name == "where" else first, "0.6 - density/2", "density/2"]
        texts.append(f"{name}({', '.join(arguments[: function.fewest])})")
    return list({Formula(text, ValueError).tree: text for text in texts}.values())


@pytest.mark.parametrize(("number", "text"), list(enumerate(calls())))
def test_every_function_of_the_density(number, text):
    for turn, precision in enumerate(PRECISIONS):
        gas = ring(14 << (number + turn) % 4, precision, loss_rate=f"({text})**2")
        assert_force_is_numpys(gas, wave(gas))


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"potential": 2.0},
        {"potential": "t", "interaction": 1.0},
        {"extra_energy": "3 + x"},
        {"loss_rate": 0.5},
        {"loss_rate": "x**2*density", "potential": "cos(x)", "extra_energy": "t*x*density**3.5"},
        {"extra_energy": "density**(2 + t + sin(x)) + 2**density + density**40"},
        {"extra_energy": "maximum(density - 0.4, 0)**2.5 + maximum(density - 0.4, 0)**2.7"},
        {"extra_energy": "where(density > 0.4, (density - 0.4)**2*log(density - 0.4), 0)"},
        {"extra_energy": "(density - 0.5)**3 + density/(1 + density)**2 + density**-1.5"},
        {"loss_rate": "(0.2 < density <= 0.6)*(1 + cos(x)) + (density > t)"},
    ],
    ids=str,
)
def test_constants_tables_powers_and_comparisons(terms, precision):
    gas = ring(precision=precision, **terms)
    for damping in (0.0, "t") if gas.is_lossy else (0.0,):
        assert_force_is_numpys(gas, wave(gas), damping)


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize(
    ("density", "terms"),
    [
        (1e20, {"extra_energy": "1e-30*density**2.5", "loss_rate": "1e-40*density**2"}),
        (1e20, {"loss_rate": "1e-60*density**3"}),
        (1e-16, {"extra_energy": "1e24*density**2.5", "loss_rate": "1e32*density**2"}),
        (1e-16, {"loss_rate": "-log(density**3 + 1e-300)"}),
        (0, {"extra_energy": "density*log(density**2) + sqrt(density) + density**(5/3)"}),
        (0, {"extra_energy": "density**2.5", "loss_rate": "density**2"}),
    ],
    ids=str,
)
def test_no_step_leaves_the_range_that_the_result_is_in(density, terms, precision):
    gas = ring(precision=precision, **terms)
    assert_force_is_numpys(gas, density**0.5 * wave(gas))


def test_subnormal_numbers_are_back_after_an_evaluation():
    for kernel, points in (("fftw", 112), ("vector", 64)):
        gas = ring(points, kernel=kernel, extra_energy="density**2.5")
        assert_force_is_numpys(gas, wave(gas))
        assert (np.array([1e-300]) * 1e-20).view(np.int64) > 0


def test_formulas_share_the_transforms_and_a_swept_exponent_its_stage():
    def compilations(energy):
        gas = ring(64, kernel="vector", interaction=1.0, extra_energy=energy)
        assert_force_is_numpys(gas, wave(gas))
        return loader._engine.cache_info().misses, in_process._from_source.cache_info().misses

    first = compilations("density**1.4")
    assert compilations("2*density**(5/3)") == compilations("density**3.1") == first
    assert compilations("x*t*density**2*log(density)")[0] == first[0]
