"""Runs rounds of jobs on threads or on the user's executor, with a progress bar and Ctrl-C."""

from collections.abc import Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from typing import Any, Self

from rich import progress
from rich.console import Console

from pymc_alloc.compiled.arrays import Ints
from pymc_alloc.core.trace import CURRENT_K, DRAWS_DONE, STOP, new_control
from pymc_alloc.sampling.job import Job, Outcome

_POLL_SECONDS = 0.1
#: After Ctrl-C, a chain that takes longer than this to stop is left behind.
_GRACE_SECONDS = 1.5


def _progress_bar(show: bool) -> progress.Progress:
    return progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("k = {task.fields[k]}"),
        progress.TimeElapsedColumn(),
        auto_refresh=False,
        disable=not show,
        console=None if show else Console(quiet=True),  # Older rich prints a line even if disabled.
    )


class Pool:
    """Each round has a job for each chain. `planned` is a chain's draws, those of tuning too."""

    def __init__(
        self, chains: int, planned: int, cores: int, executor: Executor | None, progressbar: bool
    ) -> None:
        self.is_interrupted, self._is_own = False, executor is None
        self._executor = executor or ThreadPoolExecutor(cores, thread_name_prefix="pymc_alloc")
        self._bar, self._planned, self._done = _progress_bar(progressbar), planned, 0
        self._tasks = [
            self._bar.add_task(f"chain {chain}", total=planned, k="-") for chain in range(chains)
        ]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self._bar.stop()
        if self._is_own:
            self._executor.shutdown(wait=False)

    def _watch(self, futures: list[Future[Outcome]], controls: list[Ints], length: int) -> None:
        self._planned = max(self._planned, self._done + length)
        for task in self._bar.tasks:
            task.total, task.finished_time = self._planned, None
        pending = set(futures)
        while pending:
            pending = wait(pending, _POLL_SECONDS).not_done
            for task_id, control, future in zip(self._tasks, controls, futures, strict=True):
                done, k = int(control[DRAWS_DONE]), control[CURRENT_K]
                if future.done():
                    done, k = length, future.result().place.state["k"][0]
                shown: dict[str, Any] = {"k": k} if k else {}
                self._bar.update(task_id, completed=self._done + done, **shown)
            self._bar.refresh()
        self._done += length

    def run(self, jobs: Sequence[Job]) -> dict[int, Outcome]:
        """Return the outcomes by chain; after Ctrl-C, those that exist so far."""
        controls = [new_control() for _ in jobs]
        futures: list[Future[Outcome]] = []
        try:
            self._bar.start()  # Not on entering, where Ctrl-C would skip `__exit__`.
            for job, control in zip(jobs, controls, strict=True):
                # Another process cannot share a control array, so it reports only when done.
                futures.append(self._executor.submit(job.run, *[control] * self._is_own))
            self._watch(futures, controls, jobs[0].tune + jobs[0].draws)
        except KeyboardInterrupt:
            self.is_interrupted = True
        finally:
            for control in controls:
                control[STOP] = 1
            running = {chain: own for chain, own in enumerate(futures) if not own.cancel()}
            if self._is_own:
                wait(running.values(), _GRACE_SECONDS)
        return {chain: future.result() for chain, future in running.items() if future.done()}
