"""Fields in the layouts that other programs write."""

import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

import tgpe

X, Y = (np.arange(32) - 16) * 0.5, (np.arange(16) - 8) * 0.25


def wave(x, y):
    x, y = np.meshgrid(x, y, indexing="ij")
    return np.exp(2j * np.pi * (x / 16 + y / 2)) * (1 + 0.2 * np.sin(np.pi * x / 8))


def pygpe(path):
    with h5py.File(path := path / "a.hdf5", "w") as file:
        file.update({"grid/dx": 0.5, "grid/dy": 0.25, "grid/nx": 32, "grid/ny": 16})
        file["wavefunction"] = wave(X, Y)[..., None] * [0.5, 2, 1]
    return path


def xmds2(path, **axes):
    axes = axes or {"t": [0.0, 1.0], "y": Y, "x": X}
    values = np.array([0 * wave(X, Y).T, wave(X, Y).T])[() if "t" in axes else 1]
    with h5py.File(path := path / "a.h5", "w") as file:
        file.update({"1/uR": values.real, "1/uI": values.imag, "1/density": abs(values)})
        for place, (name, line) in enumerate(axes.items()):
            file.create_dataset(f"1/{name}", data=line).make_scale()
            for part in ("uR", "uI", "density"):
                file[f"1/{part}"].dims[place].attach_scale(file[f"1/{name}"])
    return path


def matlab(path):
    x, y = np.linspace(-8, 8, 33), np.linspace(-2, 2, 33)
    savemat(
        path := path / "a.mat",
        {"u": wave(x, y).T, **dict(zip("XY", np.meshgrid(x, y), strict=True))},
    )
    return path


def matlab_hdf5(path):
    with h5py.File(path := path / "a.mat", "w", userblock_size=512) as file:
        file["psi"] = wave(X, Y).view([("real", float), ("imag", float)])
        file.update(x=X[:, None], y=Y[:, None])
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path


def labelled(_=None):
    x, y = X + 0.25, Y[::-1]  # the centres of cells, and a falling axis
    return xr.DataArray(wave(x, y).T, {"y": y, "x": x})


def netcdf(engine):
    def write(path):
        parts = xr.Dataset({"psi_real": labelled().real, "psi_imag": labelled().imag})
        parts.to_netcdf(path := path / "a.nc", engine=engine)
        return path

    return write


def npz(path):
    np.savez(path := path / "a.npz", field=wave(X, Y).T, x=X, y=Y, V=np.ones((16, 32)))
    return path


@pytest.mark.parametrize(
    "write", [pygpe, xmds2, matlab, matlab_hdf5, labelled, netcdf("scipy"), netcdf("h5netcdf"), npz]
)
def test_a_file_that_tells_its_axes_is_honoured(gas, tmp_path, write):
    run = gas(initial_state=write(tmp_path), interaction=1, store_field=True)
    assert (float(run["x"][0]), float(run["y"][0])) == (-8, -2)
    assert run["psi"].to_numpy() == pytest.approx(wave(run["x"], run["y"]), abs=1e-12)
    assert "∫|ψ|² = 65.28 atoms" in gas.notes
    assert "does not tell" not in gas.notes


def test_what_a_file_does_not_tell_is_named_and_can_be_said(gas, tmp_path):
    x = np.linspace(-8, 8, 33)
    np.save(path := tmp_path / "a.npy", wave(x, x).T)
    given = {"interaction": 1, "box_length": 16, "resolution": 64, "store_field": True}
    with pytest.raises(tgpe.StudyError, match="does not tell the size of its box"):
        gas(initial_state=path, interaction=1)
    gas(initial_state=path, **given)
    for words in (
        "does not tell the order of its axes",
        "axes=yx",
        "repeats the first",
        "give atoms",
    ):
        assert words in gas.notes
    run = gas(initial_state=f"{path}?axes=yx&ends=both", **given, atoms=4 * 256 * 1.02)
    assert run["psi"].to_numpy() == pytest.approx(2 * wave(run["x"], run["y"]), abs=1e-12)
    assert "does not tell" not in gas.notes


@pytest.mark.parametrize("is_centred", [False, True])
def test_an_even_field_loses_its_last_point_only_if_that_is_the_end(gas, is_centred):
    x = (np.arange(32) + 0.5) / 2 if is_centred else np.linspace(0, 16, 33)
    field = 2 + np.cos(np.pi * x / 8)
    run = gas(initial_state=field, box_length=16, interaction=0)
    assert run.attrs["initial_energy"] == pytest.approx(16 * (np.pi / 8) ** 2 / 4)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("experiment", ["gas", "evolve"])
def test_two_raw_files_in_fortran_order(gas, tmp_path, dtype, experiment):
    x, _, z = np.indices((16,) * 3) * np.pi / 8
    field = np.exp(1j * z) * (1 + 0.1 * np.cos(x))
    for name, part in (("re", field.real), ("im", field.imag)):
        part.astype(dtype).T.tofile(tmp_path / f"{name}.dat")
    own = {"box_length": 2 * np.pi, "interaction": 0} if experiment == "gas" else {"duration": 1e-9}
    source = f"{tmp_path}/re.dat+{tmp_path}/im.dat"
    run = gas(experiment=experiment, initial_state=source, store_field=True, **own)
    assert run["psi"].to_numpy() == pytest.approx(field, abs=1e-6)
    assert f"16³ of {dtype}" in gas.notes


def test_units_in_a_file_are_converted(gas):
    field = labelled()
    for axis in "xy":
        field[axis].attrs["units"] = "um"
    lab = {"atom": "Na23", "interaction": 0}
    run = gas(initial_state=field, **lab)
    assert (run.attrs["box_length"], run.attrs["mean_atoms"]) == pytest.approx((4e-6, 65.28))
    with pytest.raises(tgpe.StudyError, match="name the atom"):
        gas(initial_state=field, interaction=0)
    with pytest.raises(tgpe.StudyError, match="the unit of its lengths"):
        gas(initial_state=labelled(), **lab)


@pytest.mark.parametrize("resolution", [64, 128])
def test_a_potential_from_a_file_is_its_formula(gas, tmp_path, resolution):
    np.save(path := tmp_path / "v.npy", (np.arange(64) / 4 - 8) ** 2 / 4)
    line = {"box_length": 16, "interaction": 5, "atoms": 1, "resolution": resolution}
    both = gas(**line, potential_file=path, potential="x**2/4")
    whole = gas(**line, dimension=1, potential="x**2/2")
    assert both.attrs["initial_energy"] == pytest.approx(whole.attrs["initial_energy"], rel=1e-10)


@pytest.mark.parametrize(
    ("write", "options", "message"),
    [
        (lambda path: xmds2(path, ky=Y, kx=X), "", "ky is a wavenumber"),
        (lambda path: xmds2(path, r=Y**3, z=X), "", "not evenly spaced"),
        (lambda path: xmds2(path, p=Y, q=X), "", "say which is which"),
        (pygpe, "?frame=3", "beyond the 3"),
        (pygpe, "?variable=psi", "no array 'psi'"),
        (pygpe, "?axis=xy", "Did you mean 'axes'"),
        (pygpe, "?axes=xy", "does not suit"),
        (pygpe, "?shape=7x7", "do not fill a grid"),
        (pygpe, "?ends=two", "one or both"),
    ],
)
def test_a_file_that_is_no_field_in_space_is_refused(gas, tmp_path, write, options, message):
    with pytest.raises(tgpe.StudyError, match=message):
        gas(initial_state=f"{write(tmp_path)}{options}", interaction=1)


def test_a_box_that_contradicts_the_file_is_refused(gas, tmp_path):
    with pytest.raises(tgpe.StudyError, match="fills a box of 16 × 4"):
        gas(initial_state=pygpe(tmp_path), interaction=1, box_length=10)
    run = gas(initial_state=pygpe(tmp_path), interaction=1, box_length=16)
    assert (run.attrs["resolution"], run.attrs["aspect_y"]) == (64, 0.25)
