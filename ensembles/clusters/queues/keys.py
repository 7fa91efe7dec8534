"""TLS keys for workers on other machines, which read them from a private folder."""

import shlex
from pathlib import Path

from distributed import Security

_FLAGS = {"ca_file": "--tls-ca-file", "cert": "--tls-cert", "key": "--tls-key"}


def _parts(security: Security) -> dict[str, str]:
    """Each is a file's name, or the lines of the key itself."""
    given = security.get_tls_config_for_role("worker")
    return {part: given[part] for part in _FLAGS if given[part]}


def write_keys(security: Security, folder: Path) -> None:
    for part, text in _parts(security).items():
        if "\n" in text:
            (file := folder / f"{part}.pem").touch(0o600)
            file.write_text(text)


def key_arguments(security: Security, folder: Path) -> list[str]:
    files = {
        part: str(folder / f"{part}.pem") if "\n" in text else text
        for part, text in _parts(security).items()
    }
    return [f"{_FLAGS[part]} {shlex.quote(file)}" for part, file in files.items()]
