import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import tgpe
from tgpe.analysis.fits.kelvin_spectrum import kelvin_modes
from tgpe.solver import Model
from tgpe.solver.theory import exchange_slowdown
from tgpe.solver.theory.rings import kelvin_slowdown


def grid(**axes):
    return pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)


@pytest.mark.long
def test_kelvin_intervals_cover_the_truth(assert_covers):
    table = grid(resolution=[32, 64], initial_radius=[10], temperature=[0.25, 0.5, 1], run=range(6))
    table["projector"] = "double"
    xi, modes = (
        3.2 * 2**0.5 / table["resolution"],
        table["resolution"].map({32: 5041, 64: Model(64, projector="double").mode_count}),
    )
    theta = table["temperature"] * (2 * np.pi) ** 3 / modes
    law = 2 * theta / (np.pi * xi * 8 * xi**2 * (np.log(80) - 0.615))
    rng, noise = np.random.default_rng(0), 0.6 * table["temperature"] ** 0.5 / table["resolution"]
    tables = [
        table.assign(mean_radius=10, slowdown=rng.normal(0.8 * law, noise)) for _ in range(60)
    ]
    assert_covers([tgpe.fit("kelvin", one).parameters["prefactor"] for one in tables], 0.8)
    with pytest.raises(tgpe.FitError, match="two or more"):
        tgpe.fit("kelvin", tables[0][table["run"] == 0])


@pytest.mark.long
def test_mutual_friction_intervals_cover_the_truth(assert_covers):
    rng, fits = np.random.default_rng(1), []
    lattices = grid(temperature=[0.5, 1], counterflow=[0.2, 0.4], run=range(6))
    lattices["normal_density"] = 0.06 * lattices["temperature"]
    rings = grid(temperature=[1.0], counterflow=[0, 0.2, 0.4], velocity=[0.3], run=range(8))
    for _ in range(60):
        drag = 0.7 * lattices["normal_density"] / 2 * lattices["counterflow"]
        lattices["parallel_velocity"] = rng.normal(drag, 1e-3 * lattices["temperature"] ** 0.5)
        rings["radius_rate"] = rng.normal(0.03 * (rings["counterflow"] - 0.3), 1e-3)
        fits.append(tgpe.fit("mutual-friction", pd.concat([lattices, rings])))
    for name, truth in {"b_prime": 0.7, "alpha": 0.03, "stalling_counterflow": 0.3}.items():
        assert_covers([fit.parameters[name] for fit in fits], truth)
    assert len(fits[0].plot()) == 4


def test_a_known_oscillator_is_told_from_jitter():
    """Elliptical waves, both ways round the ring, the last of them beyond the Nyquist frequency."""
    rng, model, omega = np.random.default_rng(2), Model(64), np.array([2.0, 10, 20, 36])
    factors = np.exp((1j - 0.05) * omega * 0.1)

    def noise():
        return rng.normal(size=(60_000, 4, 2)) @ [1, 1j] / np.sqrt(2)

    def wave():
        draws = noise().T
        return np.transpose(
            [
                lfilter([np.sqrt(1 - abs(f) ** 2)], [1, -f], x)
                for f, x in zip(factors, draws, strict=True)
            ]
        )

    ahead, back = wave(), wave().conj()
    radial, axial = 2 * (ahead + back + noise()), 0.5 * (1j * (ahead - back) + noise())
    found = kelvin_modes.spectrum(model, 1.0, 0.1, kelvin_modes.correlations(radial, axial))
    exact = 8 * np.pi**2 * model.alpha * omega * 2
    np.testing.assert_allclose(found.frequency, omega, rtol=0.02)
    np.testing.assert_allclose(found.energy, exact, rtol=0.08)
    np.testing.assert_allclose(found.total_energy, 1.5 * exact, rtol=0.08)


@pytest.mark.long
def test_the_fits_run_on_real_rings(compute, tmp_path):
    settings = {"resolution": 32, "initial_radius": 10, "temperature": 0.5, "precision": "float32"}
    compute(tmp_path, "ring", realizations=5, **settings, duration=120)
    catalog = tgpe.open_catalog(tmp_path)
    spectrum = tgpe.fit("kelvin-spectrum", catalog, start=0.3)
    level = spectrum.parameters["energy_per_mode"]
    assert abs(level.value - 1) < 3.5 * level.error < 0.6
    frequencies = [row["frequency"].value for row in spectrum.tables["modes"]]
    assert (np.diff(frequencies[:9]) > 0).all()
    for name, parameter in (("kelvin", "prefactor"), ("mutual-friction", "alpha")):
        fit = tgpe.fit(name, catalog)
        assert fit.parameters[parameter].value > 2 * fit.parameters[parameter].error
        assert len(fit.plot()) >= 1
    assert len(spectrum.plot()) == 3


def test_arrhenius_shows_the_saddle_of_the_same_box(compute, tmp_path):
    box = {"resolution": 16, "counterflow": 1.3}
    compute(tmp_path, "escape", realizations=4, **box, temperature=[0.8, 0.9])
    compute(tmp_path, "saddle", resolution=16, counterflow=1.1)
    catalog = tgpe.open_catalog(tmp_path)
    assert tgpe.fit("arrhenius", catalog).comparison["saddle_slope"] is None
    (saddle,) = compute(tmp_path, "saddle", **box)
    fit = tgpe.fit("arrhenius", catalog.search("temperature>0"))
    assert fit.comparison["saddle_slope"] == saddle["arrhenius_slope"]


@pytest.mark.parametrize("truth", ["law", "exchange"])
def test_kelvin_says_which_theory_describes_which_projector(truth):
    model = Model(32, projector="double")
    table = grid(
        projector=["double", "single"], initial_radius=[5, 8], temperature=[0.5, 1], run=range(5)
    )
    theory = {"law": kelvin_slowdown, "exchange": exchange_slowdown}[truth]
    slowdowns = [
        theory(model, row.temperature, row.initial_radius * model.coherence_length)
        * (row.projector == "double")
        for row in table.itertuples()
    ]
    noisy = np.random.default_rng(0).normal(slowdowns, 1e-3 * table["temperature"] ** 0.5)
    fit = tgpe.fit(
        "kelvin", table.assign(resolution=32, mean_radius=table["initial_radius"], slowdown=noisy)
    )
    found = fit.parameters["prefactor" if truth == "law" else "exchange_prefactor"]
    assert abs(found.value - 1) < 3 * found.error < 0.05
    single = fit.parameters["single_prefactor"]
    assert abs(single.value) < 3 * single.error
    name = "the paper's law" if truth == "law" else "the exchange prediction"
    assert f"double projector the slowdown is {found} times {name}, which describes" in fit.summary
    assert "single projector" in fit.summary
    assert len(fit.plot()) == 4
