"""The workers of a sweep or an audit: on this machine, or on a Dask cluster."""

from contextlib import AbstractContextManager

from fusion_sim.errors import InputError
from fusion_sim.workflows.sweep.cluster import cluster_pool
from fusion_sim.workflows.sweep.local import local_pool
from fusion_sim.workflows.sweep.task import RunTasks
from fusion_sim.workflows.worker import check_jobs


def check_pool(jobs: int | None, scheduler: str | None) -> None:
    check_jobs(jobs)
    if jobs is not None and scheduler is not None:
        raise InputError("give jobs or a scheduler, not both: a cluster uses all its workers")


def pool(jobs: int | None, scheduler: str | None) -> AbstractContextManager[RunTasks]:
    """Gives a function that runs tasks. The workers last, with what they keep, from one call of it to the next."""
    return local_pool(jobs) if scheduler is None else cluster_pool(scheduler)
