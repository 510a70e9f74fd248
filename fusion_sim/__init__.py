"""A streaming fusion-center simulator for secure estimation under causative attacks.

The public API is what this module exports. It is imported on first use, so that the command line
starts quickly.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from fusion_sim.version import __version__ as __version__

if TYPE_CHECKING:
    from fusion_sim.api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    # `from fusion_sim import limits` asks here before it looks for the submodule.
    if find_spec(f"{__name__}.{name}") is None:
        api = import_module("fusion_sim.api")
        if name == "__all__" or name in api.__all__:
            return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*import_module("fusion_sim.api").__all__, "__version__"]
