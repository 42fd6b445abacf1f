"""Long work on a thread of its own, so that the kernel goes on answering the page."""

import threading
import warnings
from collections import deque
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

from sfmodel.runtime.compute import Progress


class Cancelled(Exception):
    """Raised in a job's progress callback, to end its work."""


@dataclass(eq=False)
class Job:
    """A function of a progress callback, and what has become of it."""

    work: Callable[[Progress], Any]
    share: float = 0.0
    cancelled: bool = False
    result: Any = None
    error: Exception | None = None
    warned: list[str] = field(default_factory=list)
    ended: threading.Event = field(default_factory=threading.Event)

    def report(self, share: float) -> None:
        """The progress callback. It ends a job that has been cancelled."""
        if self.cancelled:
            raise Cancelled
        self.share = float(share)


class Worker:
    """Runs jobs one at a time and in order. Its thread lives only while there is work.

    Python's record of warnings is shared by all threads, so only one worker may have `records_warnings`.
    """

    def __init__(self, *, records_warnings: bool) -> None:
        self._records_warnings = records_warnings
        self._jobs: deque[Job] = deque()  # the first is running
        self._lock = threading.Lock()

    def submit(self, work: Callable[[Progress], Any]) -> Job:
        """Add a job, and return at once."""
        job = Job(work)
        with self._lock:
            self._jobs.append(job)
            if len(self._jobs) == 1:
                threading.Thread(target=self._run_all, args=(job,), name="editor", daemon=True).start()
        return job

    def _run_all(self, job: Job | None) -> None:
        while job is not None:
            self._run(job)
            with self._lock:
                self._jobs.popleft().ended.set()
                job = self._jobs[0] if self._jobs else None

    def _run(self, job: Job) -> None:
        recording = warnings.catch_warnings(record=True, action="always", category=UserWarning)
        with recording if self._records_warnings else nullcontext([]) as caught:
            try:
                job.report(0.0)
                job.result = job.work(job.report)
            except Exception as error:  # the page shows it
                job.error = error
        messages = (
            str(warning.message) for warning in caught or () if issubclass(warning.category, UserWarning)
        )
        job.warned = list(dict.fromkeys(messages))
