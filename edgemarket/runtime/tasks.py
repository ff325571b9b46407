"""Independent jobs, as Ray tasks or one after another."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

from edgemarket.runtime.ray_session import ray_session

Key = TypeVar("Key")
Job = TypeVar("Job")
Done = TypeVar("Done")


def run_jobs(
    work: Callable[[Job], Done], jobs: Iterable[tuple[Key, Job]], on_ray: bool, address: str | None = None
) -> Iterator[tuple[Key, Done | Exception]]:
    """Yield each job's result, or what it raised, as it finishes. Jobs are drawn only a few ahead of the workers."""
    if not on_ray:
        for key, job in jobs:
            yield key, _attempt(work, job)
        return
    with ray_session(address):
        import ray

        task: Any = ray.remote(_attempt)
        waiting = iter(jobs)
        running = dict[Any, Key]()
        window = 3 * int(ray.cluster_resources().get("CPU", 1))
        try:
            while True:
                running |= {
                    task.remote(work, job): key for key, job in islice(waiting, max(window - len(running), 0))
                }
                if not running:
                    return
                (finished,), _ = ray.wait(list(running))
                try:
                    outcome = ray.get(finished)
                except ray.exceptions.RayError as error:  # Its worker died, again and again.
                    outcome = error
                yield running.pop(finished), outcome
        finally:
            for unfinished in running:
                ray.cancel(unfinished)


def _attempt(work: Callable[[Job], Done], job: Job) -> Done | Exception:
    try:
        return work(job)
    except Exception as error:
        return error
