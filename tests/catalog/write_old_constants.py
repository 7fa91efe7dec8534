"""Writes old_constants.tar.xz. Run it with release 0.2.0, to which these words were free."""

import tarfile
import tempfile
from pathlib import Path

import tgpe

CLOUD = {
    **{"atom": "Rb87", "dimension": 1, "resolution": 64, "box_length": "14 um", "atoms": 100},
    **{"interaction": "1e-39 J m", "omega": "2*pi*100 Hz", "duration": "20 ms"},
    **{"record_interval": "0.4 ms", "potential": "0.5*mass*omega**2*x**2"},
}
STUDIES = {
    "method": {"imprint": "exp(1j*x/method)", "method": ["4 um", "5 um"]},
    "aliasing": {"imprint": "exp(1j*x/aliasing)", "aliasing": ["4 um", "5 um"]},
    "terms": {
        "imprint": "exp(1j*loss_rate*x/extra_energy)",
        "loss_rate": 2,
        "extra_energy": "8 um",
    },
    "plain": {"imprint": "exp(1j*x/length)", "length": "4 um"},
}


def lost_atoms(run):
    return 7.0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        studies = [
            {"name": name, "experiment": "gas", "parameters": CLOUD | own}
            for name, own in STUDIES.items()
        ]
        tgpe.run(studies, folder, workers=1).search(study="plain").map(
            lost_atoms, save_as="lost_atoms"
        )
        with tarfile.open(Path(__file__).with_name("old_constants.tar.xz"), "w:xz") as archive:
            for path in Path(folder).iterdir():
                if path.name not in ("cache", "running", "checkpoints"):
                    archive.add(path, path.name)
