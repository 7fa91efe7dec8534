import json
import signal

import numpy as np
import pytest
import xarray as xr

import tgpe
from tgpe.catalog.run_store import fields
from tgpe.catalog.storage.storage import Storage

pytestmark = pytest.mark.live

SMALL = ["resolution=16", "counterflow=1.3", "temperature=[0.7, 0.8, 0.9]", "store_field=true"]
STUDY = ["run", "escape-times", *(f"--set={setting}" for setting in SMALL)]


def ids(url):
    return set(tgpe.open_catalog(url).search().run_ids)


@pytest.fixture
def requests(s3, monkeypatch):
    """Each request that this process sends: its operation, and the size of its body."""
    from aiobotocore.client import AioBaseClient

    sent, send = [], AioBaseClient._make_api_call

    async def record(client, operation, parameters):
        sent.append((operation, len(parameters.get("Body", b""))))
        return await send(client, operation, parameters)

    monkeypatch.setattr(AioBaseClient, "_make_api_call", record)
    return sent


def test_a_small_run_is_loaded_in_few_requests(compute, cli, requests):
    compute("results", "equilibrium", realizations=4, resolution=16, temperature=1, duration=5)
    assert cli("merge", "results", "--catalog=s3://lab/small")[0] == 0
    here, there = (tgpe.open_catalog(url).search() for url in ("results", "s3://lab/small"))
    requests.clear()
    assert there[0].load().identical(here[0])
    assert 1 <= len(requests) <= 3, requests
    requests.clear()
    assert there.to_xarray().load().identical(here.to_xarray())
    assert 4 <= len(requests) <= 4 * 3, requests


def test_all_parts_of_an_upload_but_the_last_are_equal(s3, requests):
    storage, rng = Storage("s3://lab/parts"), np.random.default_rng(0)
    pieces = [rng.bytes(size) for size in (100, 20_000_000, 7_000_000, 35_000_000, 3)]
    with storage.creating("whole") as file:
        for piece in pieces:
            file.write(piece)
    *sizes, last = (size for operation, size in requests if operation == "UploadPart")
    assert len(sizes) > 1 and len(set(sizes)) == 1 and last <= sizes[0]
    assert s3.files.cat_file("lab/parts/whole") == b"".join(pieces)


def test_two_drivers_fill_one_bucket_and_every_command_works(s3, driver, cli):
    import intake

    url = "s3://lab/a study"
    at = f"--catalog={url}"
    both = [driver(*STUDY, "--set=realizations=4", "--workers=1", at) for _ in range(2)]
    assert [(one.communicate(timeout=200), one.returncode)[1] for one in both] == [0, 0]
    rows = json.loads(cli("query", "--format=json", at)[1])
    assert len(rows) == len(s3.files.find("lab/a study/runs")) == 12
    assert "nothing to do" in cli(*STUDY, "--set=realizations=4", at)[2]
    assert cli("status", at)[1].split()[-4:] == ["12", "0", "0", "0"]
    assert "slope" in cli("fit", "arrhenius", at)[1]
    assert cli("export", "--output=a.nc", at)[0] == cli("verify", at)[0] == 0
    assert xr.load_dataset("a.nc")["psi_real"].shape == (3, 4, 16, 16, 16)
    assert len(intake.open_catalog(f"{url}/catalog.yaml")["index"].read()) == 12
    assert xr.open_zarr(f"zip://::{url}/{rows[0]['path']}").attrs["run_id"] == rows[0]["run_id"]

    assert cli("merge", url)[0] == cli("merge", "results", "--catalog=s3://lab/copy")[0] == 0
    assert ids(url) == ids("results") == ids("s3://lab/copy")
    assert cli("remove", "temperature=0.9", "--yes", at)[0] == 0
    s3.files.pipe_file(f"lab/a study/{rows[0]['path']}", b"torn")
    assert (cli("verify", "--repair", at)[0], cli("verify", at)[0], len(ids(url))) == (1, 0, 7)

    for command, status in (
        ("query", 0),
        ("status", 0),
        ("verify", 0),
        ("export --output=b.nc", 0),
        (" ".join(STUDY[:2]), 2),
    ):
        reader = driver(*command.split(), at, AWS_ACCESS_KEY_ID="reader")
        messages = reader.communicate(timeout=100)[1]
        assert (reader.returncode, "Traceback" in messages) == (status, False), messages


def test_a_large_field_goes_up_in_parts_or_not_at_all(s3):
    storage, field = Storage("s3://lab/fields"), np.random.default_rng(0).random((192, 192, 192))
    entry = fields.write_field(storage, "run", "psi", field)
    assert fields.field_damage(storage, entry) is None
    np.testing.assert_array_equal(fields.field_variables(storage, [entry])["psi"], field)
    for size in (10, 40_000_000):
        with pytest.raises(KeyboardInterrupt), storage.creating("half") as file:
            file.write(bytes(size))
            raise KeyboardInterrupt
        assert not storage.exists("half")
    assert not s3.files.list_multipart_uploads("lab")


@pytest.mark.parametrize(
    ("url", "key", "words"),
    [("s3://lab/new", "stranger", "credentials"), ("s3://", "writer", "names no bucket")],
)
def test_a_wrong_address_or_key_gets_one_line(s3, driver, url, key, words):
    process = driver(*STUDY, f"--catalog={url}", AWS_ACCESS_KEY_ID=key)
    messages = process.communicate(timeout=100)[1]
    assert (process.returncode, messages.count("\n"), words in messages) == (2, 1, True), messages


def test_an_outage_stops_the_study_and_loses_nothing(s3, driver, cli, wait_until):
    command = (*STUDY, "--set=realizations=100", "--catalog=s3://lab/outage")
    process = driver(*command, "--checkpoint-interval=0.05")
    wait_until(lambda: len(s3.files.find("lab/outage/runs")) > 3)
    before = ids("s3://lab/outage")
    s3.process.send_signal(signal.SIGTERM)
    s3.process.wait(60)
    repair = driver("verify", "--repair", "--catalog=s3://lab/outage")
    for stopped in (process, repair):
        messages = stopped.communicate(timeout=240)[1]
        assert (stopped.returncode, "Traceback" in messages) == (2, False), messages
        assert "Cannot use the catalog s3://lab/outage" in messages
    s3.launch()
    assert cli("verify", "--catalog=s3://lab/outage")[0] == 0
    assert before <= ids("s3://lab/outage") and len(ids("s3://lab/outage")) < 300
    assert cli(*command)[0] == 0
    catalog = tgpe.open_catalog("s3://lab/outage")
    assert (len(catalog.search()), catalog.failures().empty) == (300, True)


def test_the_dashboard_follows_a_bucket_with_a_key_that_only_reads(
    s3, compute, cli, dashboard, visit, plotted, wait_until, monkeypatch
):
    def add(temperature):
        warm = {"resolution": 16, "temperature": temperature, "duration": 5, "store_field": True}
        rows = compute("results", "equilibrium", **warm)
        assert cli("merge", "results", "--catalog=s3://lab/watched")[0] == 0
        return [row["energy"] for row in rows]

    energies = add([0.5, 1])
    with monkeypatch.context() as environment:
        environment.setenv("AWS_ACCESS_KEY_ID", "reader")
        with dashboard("s3://lab/watched") as url, visit(f"{url}&page=explorer&y=energy") as page:
            environment.undo()
            assert plotted(page, "Scatter") == [energies]
            energies += add(2)
            wait_until(lambda: plotted(page, "Scatter") == [energies])
            page.locator("tr.run").first.click()
            page.get_by_text("equilibrium run").wait_for()
            density, _phase = plotted(page, "Image")
    psi = tgpe.open_catalog().search(temperature=0.5)[0]["psi"].isel(y=8)
    np.testing.assert_allclose(density, (abs(psi.T) ** 2).values.ravel(), rtol=1e-6)
