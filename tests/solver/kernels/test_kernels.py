import numpy as np
import pyfftw
import pytest

from tgpe.solver import Gas, Model
from tgpe.solver.kernels.simd import loader
from tgpe.solver.kernels.simd.emitter import Axis, Shape
from tgpe.solver.kernels.stage import Stage
from tgpe.solver.kernels.vector import VectorKernel

TOLERANCE = {"float64": 1e-14, "float32": 1e-5}


@pytest.mark.parametrize(
    ("resolution", "kmax", "projector", "precision", "bits"),
    [
        (16, None, "double", "float64", 128),
        (16, None, "double", "float64", 256),
        (16, None, "double", "float64", 512),
        (16, None, "double", "float32", 128),
        (16, None, "double", "float32", 256),
        (16, None, "single", "float32", 512),
        (24, None, "double", "float32", None),
        (32, None, "double", "float64", None),
        (32, 7.3, "single", "float64", None),
        (20, None, "double", "float64", None),
        (80, None, "single", "float32", None),
        pytest.param(128, 40.0, "double", "float64", None, marks=pytest.mark.long),
    ],
)
def test_vector_kernel_matches_fftw(rough_state, resolution, kmax, projector, precision, bits):
    model = Model(resolution, kmax=kmax, projector=projector, precision=precision, kernel="fftw")
    kernel = VectorKernel(model.basis, Stage(), bits)
    for seed in range(2):  # the second call meets the first one's leftovers
        amplitudes = rough_state(model, seed=seed).amplitudes
        found = np.empty_like(amplitudes)
        kernel(amplitudes, found)
        np.testing.assert_allclose(found, model.nonlinear(amplitudes), 0, TOLERANCE[precision])


@pytest.mark.parametrize(
    ("box", "projector", "precision", "bits"),
    [
        ({"resolution": 12, "dimension": 1}, "double", "float32", None),
        ({"resolution": 2560, "dimension": 1}, "double", "float64", 128),
        ({"resolution": 1024, "dimension": 1}, "single", "float32", 512),
        ({"resolution": 128, "dimension": 2, "aspect_y": 1.25}, "double", "float64", 256),
        (
            {"resolution": 8, "dimension": 2, "aspect_x": 512, "aspect_y": 0.5},
            "single",
            "float32",
            None,
        ),
        (
            {"resolution": 8, "aspect_x": 16, "aspect_y": 24, "aspect_z": 0.5},
            "double",
            "float32",
            128,
        ),
        ({"resolution": 16, "aspect_x": 0.25, "aspect_z": 8}, "single", "float64", 512),
    ],
)
def test_it_does_so_in_other_boxes_and_with_threads(rough_state, box, projector, precision, bits):
    model = Model(**box, projector=projector, precision=precision, kernel="fftw")
    kernel = VectorKernel(model.basis, Stage(), bits)
    for seed in range(2):
        amplitudes = rough_state(model, seed=seed).amplitudes
        padded, shared = np.full(model.mode_count + 64, 7, model.complex_type), amplitudes.copy()
        kernel(amplitudes, found := padded[32:-32])
        kernel(amplitudes, shared, threads=3)
        np.testing.assert_allclose(found, model.nonlinear(amplitudes), 0, TOLERANCE[precision])
        np.testing.assert_array_equal(padded, np.pad(shared, 32, constant_values=7))


@pytest.mark.parametrize(
    ("resolution", "box", "precision"),
    [
        (10, {"dimension": 1}, "float64"),
        (1536, {"dimension": 1}, "float32"),
        (80, {"dimension": 2, "aspect_y": 0.6}, "float64"),
        (8, {"aspect_y": 6, "aspect_z": 2.5}, "float32"),
        pytest.param(48, {"dimension": 2}, "float32", marks=pytest.mark.long),
        pytest.param(160, {"dimension": 2}, "float64", marks=pytest.mark.long),
    ],
)
def test_the_cutoff_may_be_the_nyquist_wavenumber(resolution, box, precision):
    sizes = {"box_length": resolution, "kmax": np.pi, "precision": precision, "kernel": "vector"}
    gas, rng = Gas(resolution, **sizes, **box, interaction=0.7), np.random.default_rng(0)
    table, draws = rng.normal(size=gas.shape), rng.normal(size=(gas.mode_count, 2)) @ [1, 1j]
    gas = gas.changed(potential_table=table, extra_energy="(2 + cos(x/9))*density**2.5")
    amplitudes = (draws / np.linalg.norm(draws)).astype(gas.complex_type)
    psi = gas.basis.to_grid(amplitudes)
    assert gas.modes.reaches == tuple(points // 2 - 1 for points in gas.shape)
    wanted = gas.basis.from_grid(gas.on_grid(gas.local.mean_field, abs(psi) ** 2) * psi)
    np.testing.assert_allclose(gas.force(amplitudes), wanted, 0, 3 * TOLERANCE[precision])


def test_the_result_may_go_into_a_strided_array(rough_state):
    model = Model(16)
    amplitudes, out = rough_state(model).amplitudes, np.zeros((model.mode_count, 2), complex)
    model.nonlinear(amplitudes, out[:, 1])
    np.testing.assert_array_equal(out, np.outer(model.nonlinear(amplitudes), [0, 1]))


def test_the_default_kernel_depends_on_the_size():
    assert [Model(n).kernel for n in (16, 12, 10, 14)] == ["vector"] * 3 + ["fftw"]


def test_measured_fftw_plans_of_other_code_do_not_change_the_bits(rough_state):
    amplitudes = rough_state(Model(28)).amplitudes
    before = Model(28).nonlinear(amplitudes)
    field = pyfftw.empty_aligned((28,) * 3, complex)
    for direction in ("FFTW_FORWARD", "FFTW_BACKWARD"):
        pyfftw.FFTW(field, field, (0,), direction, ("FFTW_PATIENT",))
    np.testing.assert_array_equal(Model(28).nonlinear(amplitudes), before)


SHAPE = Shape(*[Axis(8, -1, 1)] * 3, 2, 11, "float64", "single")


def test_the_cache_is_used_mended_and_kept_apart_by_cpu(tmp_path, monkeypatch):
    monkeypatch.setenv("TGPE_CACHE_DIR", str(tmp_path))
    code = loader._object_code(SHAPE)
    (cached,) = tmp_path.iterdir()
    compiled = []
    monkeypatch.setattr(loader, "_compile", lambda shape: compiled.append(shape) or code)
    assert (loader._object_code(SHAPE), len(compiled)) == (code, 0)
    cached.write_bytes(cached.read_bytes()[:-9])
    assert (loader._object_code(SHAPE), len(compiled)) == (code, 1)
    monkeypatch.setattr(loader, "host_cpu", lambda: ("another", ""))
    loader._object_code(SHAPE)
    assert len(list(tmp_path.iterdir())) == 2


def test_a_cache_that_cannot_be_written_is_no_obstacle(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("TGPE_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert all(loader.load_codelets(SHAPE).values())


def test_without_a_compiler_fftw_takes_over_with_a_notice(tmp_path, monkeypatch):
    monkeypatch.setenv("TGPE_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("sys.executable", str(tmp_path / "no-python"))
    with pytest.warns(UserWarning, match="Using pyFFTW"):
        assert Model(64, kmax=2.1).kernel == "fftw"
