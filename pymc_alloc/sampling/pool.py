"""Runs jobs on threads or on the user's executor, with a progress bar and Ctrl-C."""

from collections.abc import Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait

from rich import progress
from rich.console import Console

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


def run_jobs(
    jobs: Sequence[Job], cores: int, executor: Executor | None, progressbar: bool
) -> list[Outcome]:
    """Return each job's outcome; after Ctrl-C, those that exist so far."""
    controls = [new_control() for _ in jobs]
    pool = executor or ThreadPoolExecutor(cores, thread_name_prefix="pymc_alloc")
    futures: list[Future[Outcome]] = []
    try:
        for job, control in zip(jobs, controls, strict=True):
            # Another process cannot share a control array, so it reports only when done.
            futures.append(pool.submit(job.run) if executor else pool.submit(job.run, control))
        with _progress_bar(progressbar) as bar:
            total = jobs[0].tune + jobs[0].draws
            tasks = [bar.add_task(f"chain {i}", total=total, k="-") for i in range(len(jobs))]
            pending = set(futures)
            while pending:
                pending = wait(pending, _POLL_SECONDS).not_done
                for task, control, future in zip(tasks, controls, futures, strict=True):
                    done, k = int(control[DRAWS_DONE]), control[CURRENT_K] or "-"
                    if future.done():
                        done, k = total, future.result().trace.k[-1]
                    bar.update(task, completed=done, k=k)
                bar.refresh()
    except KeyboardInterrupt:
        pass
    finally:
        for control in controls:
            control[STOP] = 1
        running = [future for future in futures if not future.cancel()]
        if not executor:
            wait(running, _GRACE_SECONDS)
            pool.shutdown(wait=False)
    return [future.result() for future in running if future.done()]
