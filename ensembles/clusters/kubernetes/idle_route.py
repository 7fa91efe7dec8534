"""The one page of Dask's API that the operator needs, since it has no key to ask over TLS."""

from typing import Any

from distributed.http.scheduler.api import CheckIdleHandler

routes: list[tuple[str, Any, dict[str, Any]]] = [("/api/v1/check_idle", CheckIdleHandler, {})]
