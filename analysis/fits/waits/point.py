"""One measured wait."""

import math
from typing import Any, NamedTuple

from tgpe.analysis.fits.result import Parameter


class Point(NamedTuple):
    """The wait at one temperature by one method. It is NaN if the runs only bound it."""

    temperature: float
    method: str
    runs: int
    escaped: int | None
    log_wait: float
    error: float

    def row(self) -> dict[str, Any]:
        wait = None if math.isnan(self.log_wait) else from_log(self.log_wait, self.error)
        counts = {"runs": self.runs, "escaped": self.escaped}
        return counts | {"mean_wait": wait, "method": self.method}


def from_log(log: float, error: float | None) -> Parameter:
    value = math.exp(min(log, 700))
    return Parameter.of(value, error and value * error)
