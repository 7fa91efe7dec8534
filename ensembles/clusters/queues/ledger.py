"""The private folder of a detached study: its keys, its frozen studies and its jobs.

A catalog may come from anyone, so what is run or cancelled is read from here alone.
"""

import contextlib
import dataclasses
import json
import os
import shutil
import time
from pathlib import Path
from typing import Any

from tgpe.catalog.bookkeeping.running import Job
from tgpe.common.files import replacing
from tgpe.ensembles.clusters.queues.commands import Queue
from tgpe.ensembles.clusters.queues.logs import end_of_log

_SECONDS_FOR_DRIVERS_TO_LEAVE = 60


class Ledger:
    """Each file has one writer at a time."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self.studies_file, self.address_file = self.folder / "studies", self.folder / "address"

    def is_own(self) -> bool:
        """Whether it is here, is this user's, and has been opened."""
        with contextlib.suppress(OSError, ValueError, TypeError):
            return self.folder.lstat().st_uid == os.getuid() and "key" in self.read("site")
        return False

    def belongs_to(self, key: str) -> bool:
        """Whether it was made here for that note of a catalog.

        A folder that came with the catalog is this user's too, but cannot know its own inode.
        """
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            site = self.read("site") if self.is_own() else {}
            return (site["key"], site["inode"]) == (key, self.folder.stat().st_ino)
        return False

    def read(self, name: str) -> dict[str, Any]:
        try:
            return json.loads((self.folder / f"{name}.json").read_text())
        except FileNotFoundError:
            return {}

    def write(self, name: str, content: dict[str, Any]) -> None:
        self._replace(self.folder / f"{name}.json", json.dumps(content))

    def announce(self, address: str) -> None:
        self._replace(self.address_file, address)

    def _replace(self, file: Path, text: str) -> None:
        if self.folder.exists():  # or the study has been stopped
            with contextlib.suppress(FileNotFoundError), replacing(file) as draft:
                draft.write_text(text)

    def open(self, queue: Queue, **site: Any) -> None:
        inode = self.folder.stat().st_ino
        self.write("site", {"queue": dataclasses.asdict(queue), "inode": inode, **site})
        self.announce("")

    @property
    def queue(self) -> Queue:
        return Queue(**self.read("site")["queue"])

    def claim(self, turn: int) -> bool:
        """False for a second job of one turn, as when a queue times out but takes the job."""
        try:
            (self.folder / f"turn-{turn}").mkdir()
        except (FileExistsError, FileNotFoundError):
            return False
        return True

    def drivers(self) -> list[dict[str, Any]]:
        """The last few, the earliest first."""
        turns = sorted(int(file.stem[len("driver-") :]) for file in self.folder.glob("driver-*"))
        return [self.read(f"driver-{n}") | self.read(f"began-{n}") for n in turns[-3:]]

    def jobs(self) -> list[Job]:
        """Those that the queue still has. Raises QueueError if it does not answer."""
        known = [("driver", job) for job in self.drivers() if "id" in job]
        known += [("workers", job) for job in self.read("workers").values()]
        queue, jobs, asked = self.queue, [], set()
        listing = queue.listing([job["id"] for _, job in known])
        for role, job in known:
            if listed := listing.get(job["id"]):
                if listed.state != "running" and role not in asked:
                    listed = queue.with_reason(job["id"], listed)
                    asked.add(role)
                ends_at = job.get("ends_at") if listed.state == "running" else None
                left = listed.seconds_left or (ends_at and ends_at - time.time())
                jobs.append(Job(job["id"], role, listed.state, listed.reason, left))
        return jobs

    def last_words(self) -> str:
        logs = Path(self.read("site")["logs"])
        ends = [end_of_log(logs, job["id"]) for job in self.drivers() if "id" in job]
        return next(filter(None, reversed(ends)), "")

    def cancel_drivers(self) -> None:
        """And wait, so that none submits another job."""
        queue, deadline = self.queue, time.monotonic() + _SECONDS_FOR_DRIVERS_TO_LEAVE
        cancelled: set[str] = set()
        while time.monotonic() < deadline:
            if not (queued := [*queue.listing([x["id"] for x in self.drivers() if "id" in x])]):
                return
            for job_id in reversed(queued):  # or the successor would start
                if job_id not in cancelled:
                    queue.cancel(job_id)
            cancelled.update(queued)
            time.sleep(1)

    def close(self, queue: Queue, also: list[str]) -> None:
        """Cancel the workers and `also` these jobs, and delete the folder."""
        for job_id in [*also, *(job["id"] for job in self.read("workers").values())]:
            queue.cancel(job_id)
        shutil.rmtree(self.folder, ignore_errors=True)
