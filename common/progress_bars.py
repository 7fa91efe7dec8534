"""Progress bars that suit a terminal, a notebook and a log file."""

import io
import sys
from typing import Any

from tqdm import tqdm

_SECONDS_BETWEEN_LOG_LINES = 30


class _LogLines(io.StringIO):
    """A line for each drawing, since `kubectl logs` and `tail -f` wait for a line's end."""

    def write(self, text: str) -> int:
        if text.strip():
            print(text.strip(), file=sys.stderr, flush=True)
        return len(text)


def progress_bar(total: float, caption: str, *, visible: bool) -> Any:
    redraws = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(
        total=total,
        desc=caption,
        bar_format="{desc} |{bar}| {percentage:3.0f}%  {elapsed} spent, {remaining} left",
        smoothing=0,
        mininterval=0.2 if redraws else _SECONDS_BETWEEN_LOG_LINES,
        miniters=1,
        disable=not visible,
        file=sys.stderr if redraws else _LogLines(),
        dynamic_ncols=True,
    )
