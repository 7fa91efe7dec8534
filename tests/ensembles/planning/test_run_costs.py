import pytest

from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning import timing
from tgpe.ensembles.planning.plan import make_plan
from tgpe.ensembles.planning.rare_escapes import likely_share
from tgpe.ensembles.planning.study_loading import load_study
from tgpe.solver import Gas, Model

LINE = {"dimension": 1, "resolution": 128, "box_length": 32, "duration": 20, "record_interval": 2}
TRAP = LINE | {"potential": "minimum(x**2/2, 30)", "interaction": 0.1, "atoms": 100}
LIQUID = LINE | {"interaction": -3, "extra_energy": "density**2.5"}
BATH = {"interaction": 0.01, "temperature": 0.1, "damping": 0.2, "start": "empty"}


@pytest.fixture
def plan_of(tmp_path):
    def plan_of(parameters):
        study = {"experiment": "gas", "parameters": parameters}
        return make_plan([load_study(study, Storage(tmp_path))], None)

    return plan_of


@pytest.mark.long
@pytest.mark.parametrize(
    "parameters",
    [
        TRAP | {"imprint": "exp(0.1j*x)"},
        TRAP | {"method": "adams"},
        TRAP | {"loss_rate": "5*maximum(abs(x) - 10, 0)**2"},
        LIQUID | {"atoms": 4, "kmax": 11},
        LINE
        | BATH
        | {"chemical_potential_schedule": "maximum(30*(t - 18), -1)", "accept": "cutoff"},
    ],
)
def test_the_budget_is_near_the_evaluations_of_the_run(parameters, plan_of, compute, tmp_path):
    (point,), (row,) = plan_of(parameters).costs, compute(tmp_path / "runs", "gas", **parameters)
    assert 0.5 < point.physical_system().evaluations() / row["evaluations"] < 2


def test_records_snapshots_and_a_thermal_start_each_cost_more(plan_of, monkeypatch):
    monkeypatch.setattr(timing, "_TIMED", {})
    monkeypatch.setattr(timing, "_timed", lambda equation: 1e-5)
    warm = TRAP | {"start": "thermal", "temperature": 1}
    more = (
        {"record": ["g1"]},
        {"snapshot_times": [1, 2]},
        {"burn_in": 600},
        {"record_interval": 0.1},
    )
    plain, *others = (plan_of(warm | keys).core_hours() for keys in ({}, *more))
    assert plain < min(others)


def test_a_sweep_is_timed_once_for_each_kind_of_formula(plan_of, monkeypatch):
    timed = []
    monkeypatch.setattr(timing, "_TIMED", {})
    monkeypatch.setattr(timing, "_timed", lambda equation: timed.append(equation) or 1e-5)
    potentials = ["a*x**2", "a*(x - sin(t))**2"]
    plan_of(TRAP | {"potential": potentials, "a": [0.1, 0.2, 0.3]}).core_hours()
    assert [gas.is_driven for gas in timed] == [False, True]


def test_a_large_grid_is_timed_on_a_small_one_of_its_kind():
    gas = Gas(512, box_length=80, aspect_z=2, kmax=15, interaction=1, loss_rate="density")
    small = timing._smaller(gas)
    assert (small.shape, small.kmax, small.is_lossy) == ((64,) * 3, 15, True)
    assert small.box.spacing == gas.box.spacing
    small = timing._smaller(Model(512, projector="double", symmetric=True))
    assert (small.symmetric, small.kmax) == (True, pytest.approx(128 / 3))


def test_escapes_are_budgeted_for_their_likely_wait(tmp_path):
    points = load_study("escape-times", Storage(tmp_path)).points
    measured = [12.4, 21, 52, 130, 227]  # the mean waits of docs/validation.md, cut off at 300
    budget = sum(300 * likely_share(point) for point in points)
    assert budget == pytest.approx(sum(measured), rel=0.3)


def test_a_liquid_has_atoms_below_the_potential_but_not_below_its_binding(plan_of):
    assert plan_of(LIQUID | {"chemical_potential": -0.3}).missing
    with pytest.raises(StudyError, match="no atoms"):
        plan_of(LIQUID | {"chemical_potential": -2})


def test_a_fault_that_the_timing_meets_is_the_studys(plan_of):
    pole = {"dimension": 2, "resolution": 64, "potential": "1/sqrt((x - 1.001)**2 + y**2)"}
    with pytest.raises(StudyError, match="or a pole"):
        plan_of(TRAP | pole).core_hours()
