"""Independent jobs, as Ray tasks or one after another."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from copy import deepcopy
from itertools import islice
from typing import Any, TypeVar

from edgemarket.errors import RunError
from edgemarket.runtime.ray.session import ray_session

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

        from edgemarket.runtime.ray.health import LOOK_EVERY_S, RayHealthCheck, cause_of

        health = RayHealthCheck()
        task: Any = ray.remote(_attempt_on_a_copy)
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
                health.check_if_due()
                if not (finished := ray.wait(list(running), timeout=LOOK_EVERY_S)[0]):
                    continue
                try:
                    outcome = ray.get(finished[0])
                except ray.exceptions.RayError as error:  # Its worker died, again and again.
                    health.check()
                    outcome = RunError(f"A worker died: {cause_of(error)}")
                yield running.pop(finished[0]), outcome
        finally:
            with suppress(RunError):
                health.check()
                for unfinished in running:
                    ray.cancel(unfinished)


def _attempt_on_a_copy(work: Callable[[Job], Done], job: Job) -> Done | Exception:
    """Ray hands arrays over read-only, and each kernel would be compiled once more for such."""
    return _attempt(work, deepcopy(job))


def _attempt(work: Callable[[Job], Done], job: Job) -> Done | Exception:
    try:
        return work(job)
    except Exception as error:
        return error
