"""Finding a job's log."""

import contextlib
import os
import re
from pathlib import Path

_LINES, _BYTES = 15, 2**14


def end_of_log(folder: Path, job_id: str) -> str:
    """Each queue names the files in its own way, but with the job's number."""
    number = re.escape(job_id.partition("@")[0])
    own, parts = re.compile(rf"(^|[-.][oe]?){number}(\.|$)"), []
    with contextlib.suppress(OSError):
        for path in sorted(path for path in folder.iterdir() if own.search(path.name)):
            with path.open("rb") as file:
                file.seek(max(0, file.seek(0, os.SEEK_END) - _BYTES))
                if lines := file.read().decode(errors="replace").splitlines()[-_LINES:]:
                    parts += [f"The end of {path}:", *lines]
    return "\n".join(parts)
