import errno
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType

import pytest

import tgpe.solver.kernels.simd.loader as loader
from tgpe.solver.kernels.dependencies import described
from tgpe.solver.kernels.disk_cache import CacheEntry
from tgpe.solver.kernels.jit import jit


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TGPE_CACHE_DIR", str(tmp_path / "compiled"))
    return tmp_path / "compiled"


def doubled(x):
    return 2 * x


def is_loaded(function, argument, expected):
    """By a new dispatcher, which knows as little as that of a new process."""
    compiled = jit(function)
    assert compiled(argument) == expected
    return bool(compiled.stats.cache_hits)


def test_an_entry_is_used_and_a_damaged_or_misnamed_one_is_replaced(folder):
    assert [is_loaded(doubled, 3, 6) for _ in range(2)] == [False, True]
    (of_integers,) = folder.iterdir()
    assert not is_loaded(doubled, 0.25, 0.5)
    (of_floats,) = set(folder.iterdir()) - {of_integers}
    shutil.copy(of_integers, of_floats)
    of_integers.write_bytes(of_integers.read_bytes()[:-9])
    assert [is_loaded(doubled, 3, 6) for _ in range(2)] == [False, True]
    assert not is_loaded(doubled, 0.25, 0.5)


def test_a_full_disk_costs_only_time_and_leaves_nothing(folder, monkeypatch):
    def write_half(path, data):
        with path.open("wb") as file:
            file.write(data[: len(data) // 2])
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(Path, "write_bytes", write_half)
    assert (is_loaded(doubled, 3, 6), list(folder.iterdir())) == (False, [])
    folder.rmdir()
    folder.touch()
    assert not is_loaded(doubled, 3, 6)


def test_closures_have_their_own_code(folder):
    def times(factor):
        return lambda x: factor * x

    loaded = [is_loaded(times(factor), 5, 5 * factor) for factor in (2, 3, 2)]
    assert loaded == [False, False, True]


def test_those_who_start_together_compile_once(folder):
    together, compiled = threading.Barrier(4), []

    def get(_):
        entry = CacheEntry("code", "key")
        together.wait()
        with entry.claimed():
            if (code := entry.read()) is None:
                compiled.append(threading.Event().wait(0.1))
                entry.write(code := b"code")
        return code

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(get, range(4))) == [b"code"] * 4
    assert (len(compiled), len(list(folder.iterdir()))) == (1, 1)


def test_a_process_that_hangs_does_not_hold_up_the_others_for_good(folder, monkeypatch):
    monkeypatch.setattr("tgpe.solver.kernels.disk_cache._PATIENCE", 0.05)
    with CacheEntry("code", "key").claimed(), (other := CacheEntry("code", "key")).claimed():
        other.write(b"code")
    assert other.read() == b"code"


CALLEES = """
from typing import NamedTuple
import numpy as np
from numba import int64
from numba.extending import intrinsic, overload
from tgpe.solver.kernels.jit import exact, inline, jit

SIZE, TABLE, UNUSED = 11, np.array([12.0]), 13
Pair = NamedTuple("Pair", [("first", int), ("second", int)])

@intrinsic
def machine(context):
    return int64(), lambda target, *_: target.get_constant(int64, 14)

@inline
def pasted(x=15):
    return x * TABLE[0] + machine()

@exact
def deepest():
    return 16

def stub():
    return 0

@overload(stub)
def _stub():
    return lambda: deepest() + 17
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *((str(number), "99") for number in range(11, 18)),
        ("@exact", "@jit"),
        ("first", "third"),
        ("x * TABLE", "x + TABLE"),
    ],
)
def test_the_key_follows_all_that_is_compiled_in_from_other_files(old, new):
    def key(source):
        callees, names = ModuleType("callees"), {"__name__": "caller"}
        exec(source, vars(callees))
        names |= {"callees": callees, "Pair": callees.Pair, "stub": callees.stub}
        exec("def caller(): return Pair(callees.SIZE, callees.pasted() + stub())", names)
        return described(names["caller"])

    assert (key(CALLEES) == key("\n\n" + CALLEES.replace(old, new))) == (old == "13")


def test_a_kernels_key_has_the_files_that_its_writers_import():
    wanted = {"simd.passes", "simd.pointwise", "simd.butterflies", "simd.cpu"}
    assert {f"tgpe.solver.kernels.{name}" for name in wanted} <= set(loader._SOURCES)


SUMS = (
    """
import re, sys
import numpy as np
from tgpe.solver.kernels import disk_cache
from tgpe.solver.kernels.jit import jit

@jit
def long_sums(x):
    total = x.dtype.type(0)
"""
    + """
    for j in range(x.size):
        total += x[j] * x[j]
"""
    * 8
    + """
    return total

@jit
def caller(x):
    return long_sums(x) + long_sums(x[1:]) + long_sums(x[2:])

if "wait" in sys.argv:  # between finding no entry and writing one
    write = disk_cache.CacheEntry.write
    disk_cache.CacheEntry.write = lambda *both: (input("compiled\\n"), write(*both))
fields = np.random.default_rng(0).normal(size=(40, 200)).astype("float32")
sums = [caller(x[: 80 + 3 * n]) for n, x in enumerate(fields)]
if "wait" in sys.argv:  # the callee is not inlined, and no other copy can take its place
    assert re.search("define internal .*long_sums", caller.inspect_llvm(caller.signatures[0]))
print(len(caller.stats.cache_hits), np.array(sums).tobytes().hex())
"""
)


@pytest.mark.long
def test_two_kinds_of_cpu_that_compile_at_once_each_find_their_own_bits(python, folder):
    kinds = [os.environ, os.environ | {"NUMBA_CPU_NAME": "generic"}]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    both = [subprocess.Popen([sys.executable, "-c", SUMS, "wait"], env=x, **pipes) for x in kinds]
    assert [process.stdout.readline() for process in both] == ["compiled\n"] * 2
    fresh = [process.communicate("\n")[0].split() for process in both]
    later = [python("-c", SUMS, env=kind).stdout.split() for kind in kinds]
    assert [hits for hits, _ in fresh + later] == ["0", "0", "1", "1"]
    assert [bits for _, bits in fresh] == [bits for _, bits in later]
    assert len(list(folder.iterdir())) == 2


CHECKSUMS = """
import hashlib
import numpy as np
from tgpe.solver import HMC, SGLE, SPGPE, TGPE, Gas, Model, State

bath = {"temperature": 3, "rng": np.random.default_rng(1)}
hot = SGLE(State.uniform(Model(16, precision="float32")), **bath).advance(2)
gas = State.uniform(Gas(32, dimension=2, box_length=16, interaction=1, precision="float32"))
warm = SPGPE(gas, chemical_potential=1, damping=0.1, **bath).advance(1)
for state in hot, TGPE(hot).advance(0.5), HMC(hot, **bath).advance(3), warm:
    print(hashlib.sha256(state.amplitudes).hexdigest())
"""


@pytest.mark.long
def test_the_first_run_on_a_machine_gives_the_fields_of_later_ones(python, folder):
    first = python("-c", CHECKSUMS)
    assert first.returncode == 0, first.stderr
    written = {path: path.stat().st_mtime_ns for path in folder.iterdir()}
    assert python("-c", CHECKSUMS).stdout == first.stdout
    assert {path: path.stat().st_mtime_ns for path in folder.iterdir()} == written
