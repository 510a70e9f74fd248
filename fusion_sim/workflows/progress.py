"""How a job tells its caller how far it has come."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from fusion_sim.text import printable

Arguments = ParamSpec("Arguments")
Product = TypeVar("Product")

Progress = Callable[[str, float], None]
"""Called with what is being done, and the share of it that is finished."""


def silent(stage: str, share: float) -> None:
    """The `Progress` that shows nothing."""


class _Forgiven:
    """A user's `Progress`, which is dropped once it has failed. Ctrl-C and `sys.exit` pass through."""

    def __init__(self, progress: Any) -> None:
        self._progress = progress
        self.failure: Exception | None = None

    def __call__(self, stage: str, share: float) -> None:
        if self.failure is None:
            try:
                self._progress(stage, share)
            except Exception as error:
                self.failure = error


def forgiving_progress(job: Callable[Arguments, Product]) -> Callable[Arguments, Product]:
    """`job`, made to finish even if its `progress` keyword raises. The warning waits until the work is safe."""

    @functools.wraps(job)
    def forgiving(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Product:
        progress = _Forgiven(keywords.get("progress") or silent)
        keywords["progress"] = progress
        product = job(*arguments, **keywords)
        if progress.failure is not None:
            message = f"The progress function raised {progress.failure!r}, and the job went on without it."
            warnings.warn(printable(message), stacklevel=2)
        return product

    if "." not in job.__qualname__:
        forgiving.__module__ = "fusion_sim"  # Where pickle finds it, as for a pool of processes.
    return forgiving
