"""One function over some runs: what is missing, computing it, and what came of it."""

import contextlib
import re
import time
from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from tgpe.catalog.derived import values
from tgpe.catalog.derived.joining import additions_by_run
from tgpe.catalog.derived.values import ARRAYS, Derivation, arrays_path
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.index import tables
from tgpe.catalog.mapping.task import Application, Failure, Value, pickled
from tgpe.catalog.query.datasets import read_all, sweep_of
from tgpe.catalog.query.selection import Selection
from tgpe.catalog.query.stacking import stacked
from tgpe.catalog.run_store.reading import Stored
from tgpe.catalog.run_store.rows import Row
from tgpe.catalog.storage.own_files import DERIVED_ARRAYS
from tgpe.common.local_workers import LocalPool, require_usable
from tgpe.common.progress_bars import progress_bar
from tgpe.common.user_code.source_hash import code_of_function
from tgpe.common.user_code.source_text import source_of
from tgpe.common.waiting import Reason, Waiting
from tgpe.common.wording import count, shortened

if TYPE_CHECKING:
    from distributed import Client

    from tgpe.catalog.mapping.batches import Tend

_SECONDS_BETWEEN_FRAGMENTS = 3
_MOST_REASONS = 10


class Mapper:
    """`runs` gains what is saved. `notes` are for the user to hear before it starts."""

    def __init__(self, runs: Selection, function: Callable[..., Any], save_as: str | None) -> None:
        if not callable(function):
            raise CatalogError(f"map takes a function of one run, not {shortened(function)}.")
        if save_as is not None and not re.fullmatch(r"[^\W\d]\w*", str(save_as)):
            raise CatalogError(
                f"Cannot save as {shortened(save_as)}: take a name of letters, digits and _."
            )
        if not len(runs):
            raise CatalogError(
                f"No run matches, so there is nothing to derive. {runs.hint()}".strip()
            )
        self.runs, self._storage = runs.with_fresh_derivations(), runs.contents.storage
        own_name = getattr(function, "__name__", "")
        self._name = save_as or (own_name if own_name.isidentifier() else "value")
        known = {one.name: one for one in self.runs.contents.derivations}
        earlier = known.pop(save_as or "", None)
        self._others, code = list(known.values()), code_of_function(function)
        self._run_ids: list[str] = runs.table["run_id"].to_pylist()
        self.missing, self.notes = self._run_ids, list[str]()
        self._saved: Derivation | None = None
        self._shown_key = earlier and earlier.key
        if save_as:
            # Values that it builds on count as part of its code.
            used = [one.key for one in self._others if not code.words.isdisjoint(one.results)]
            code_id, source = "-".join([code.code_id, *used]), source_of(function, save_as)
            rows = values.read_rows(self._storage, values.key_of(save_as, code_id))
            self._saved = Derivation(save_as, code_id, source, rows)
            done = self._done(self._saved)
            self.missing = [run_id for run_id in self._run_ids if run_id not in done]
            if earlier and earlier.code_id != code_id:
                self.notes.append(
                    f"The code of {save_as} has changed, or that of a value which it uses. The "
                    f"older values, of {count(len(earlier.rows), 'run')}, are put aside."
                )
        taken = {name: one.name for one in self._others for name in one.results}
        self._application = Application(
            self._storage.url,
            pickled(function, sorted(code.modules)),
            self._name,
            self._saved.key if self._saved else None,
            taken,
            runs.contents.declarations,
        )
        self._values: dict[str, Value] = {}
        self.failures: dict[str, Failure] = {}

    def _done(self, saved: Derivation) -> set[str]:
        stores, key = set(self._storage.paths(DERIVED_ARRAYS)), saved.key
        pairs = zip(*(saved.rows[name].to_pylist() for name in ("run_id", ARRAYS)), strict=True)
        return {i for i, has_arrays in pairs if not has_arrays or arrays_path(key, i) in stores}

    def compute_on(self, client: "Client | None", *, progress: bool) -> None:
        """On the user's workers, or else on a process for each core."""
        from dask.system import CPU_COUNT

        require_usable(client, CatalogError)
        pool = None if client else LocalPool(min(CPU_COUNT, len(self.missing)), CatalogError)
        waiting = Waiting()
        with pool.connected() if pool else contextlib.nullcontext(client) as connected:
            assert connected

            def tend(left: int) -> None:
                has_workers = bool(connected.nthreads())
                if pool:
                    pool.tend(has_workers=has_workers)
                why = pool.why_no_worker if pool else lambda: Reason("The client has none.")
                waiting.update(why, has_workers=has_workers)

            self.compute(connected, progress=progress, tend=tend)

    def compute(self, client: "Client", *, progress: bool, tend: "Tend") -> None:
        from tgpe.catalog.mapping.batches import outcomes

        additions = additions_by_run(self._others)
        wanted = {run_id: additions.get(run_id) for run_id in self.missing}
        unsaved, saved_at = list[Row](), time.monotonic()
        with contextlib.ExitStack() as stack:
            bar = stack.enter_context(progress_bar(len(wanted), self._name, visible=progress))
            stack.callback(self._save, unsaved)
            found = outcomes(client, self._application, wanted, tend)
            for run_id, outcome in stack.enter_context(contextlib.closing(found)):
                bar.update()
                if isinstance(outcome, Failure):
                    self.failures[run_id] = outcome
                elif self._saved is None:
                    self._values[run_id] = outcome
                else:
                    arrays = "/".join(name for name in outcome.names if name not in outcome.scalars)
                    unsaved.append({"run_id": run_id, ARRAYS: arrays} | outcome.scalars)
                if time.monotonic() - saved_at > _SECONDS_BETWEEN_FRAGMENTS:
                    self._save(unsaved)
                    saved_at = time.monotonic()

    def _save(self, rows: list[Row]) -> None:
        if self._saved and rows:
            values.append_rows(self._storage, self._saved.key, rows)
            rows.clear()
            self._declare(self._saved)

    def _declare(self, saved: Derivation) -> None:
        if saved.key != self._shown_key:
            saved.declare(self._storage)
            self._shown_key = saved.key

    def finish(self) -> None:
        """Also where nothing was missing: the name may have stood for other code meanwhile."""
        if self._saved and len(self.failures) < len(self._run_ids):
            self._declare(self._saved)
            self.runs = self.runs.with_fresh_derivations()
            self._saved = next(x for x in self.runs.contents.derivations if x.name == self._name)

    @property
    def result_names(self) -> list[str]:
        names = (name for value in self._values.values() for name in value.names)
        return self._saved.results if self._saved else list(dict.fromkeys(names))

    def messages(self) -> list[Failure]:
        """One for each reason why the function failed."""
        by_reason = defaultdict(list)
        for run_id, failure in self.failures.items():
            by_reason[failure.reason].append(run_id)
        messages = []
        for reason, (first, *alike) in list(by_reason.items())[:_MOST_REASONS]:
            others = f" and {len(alike)} more" * bool(alike)
            text = f"{self._name} failed on run {first[:12]}{others}: {reason}"
            messages.append(Failure(text, self.failures[first].traceback))
        if len(by_reason) > _MOST_REASONS:
            messages.append(Failure(f"In all, it failed on {count(len(self.failures), 'run')}."))
        return messages

    def stacked(self) -> xr.DataArray | xr.Dataset:
        names = self.result_names
        if self._saved:
            rows = tables.to_dataframe(self.runs.table).reindex(columns=self._saved.columns)
            parts = read_all(self.runs, self._run_ids) if set(names) - set(rows) else []
        else:
            found = [self._values.get(run_id) for run_id in self._run_ids]
            rows = pd.DataFrame([value.scalars if value else {} for value in found])
            own = tables.to_rows(self.runs.table)
            parts = [
                ((value and value.arrays) or Stored({}, set(), {}))._replace(attributes=row)
                for value, row in zip(found, own, strict=True)
            ]
        parts = [part.only(names) for part in parts]
        data = stacked(sweep_of(self.runs, as_grid=None), parts, dict(rows.items()))
        data = data if self._saved else data.compute(scheduler="synchronous")
        return data[self._name] if names == [self._name] else data
