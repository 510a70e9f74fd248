"""The base of everything that a scenario file can describe."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, model_validator

from fusion_sim.errors import suggest

LARGEST = 1e100
"""Squares and products of numbers below this stay finite."""

Real = Annotated[float, Field(strict=True, ge=-LARGEST, le=LARGEST)]
Positive = Annotated[float, Field(strict=True, gt=0, le=LARGEST)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=LARGEST)]
Probability = Annotated[float, Field(strict=True, ge=0, le=1)]
Count = Annotated[int, Field(strict=True, ge=1)]
# Time is kept in 64-bit nanoseconds.
Instant = Annotated[float, Field(strict=True, ge=0, le=2e9)]
Interval = Annotated[float, Field(strict=True, ge=1e-6, le=2e9)]


class Spec(BaseModel):
    """An immutable, validated set of parameters that refuses unknown keys and non-finite numbers."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}; {suggest(str(key), cls.model_fields)}")
        return data


class Span(Spec):
    """The times from `start` up to, but not including, `end`."""

    start: Instant = Field(description="Start, in seconds.")
    end: Instant = Field(description="End, in seconds, exclusive.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.end <= self.start:
            raise ValueError("`end` must come after `start`")
        return self


def placeholder(value: Any) -> dict[str, str]:
    """A user's own object cannot go into a file, so only its name does."""
    return {"kind": "python", "name": getattr(value, "__name__", type(value).__name__)}


def refuse_placeholder(value: Any) -> None:
    """Refuse to load a `placeholder`."""
    if isinstance(value, Mapping) and value.get("kind") == "python":
        raise ValueError(f"{value.get('name')} was a Python object; run the script that defined it")


def by_kind(
    base: Any, kinds: Callable[[], list[type[Spec]]], adapt: Callable[[Any], Any] = lambda value: value
) -> PlainValidator:
    """Validates a field that takes an instance of `base`, or a table whose `kind` names one of `kinds`."""

    def validate(value: Any) -> Any:
        value = adapt(value)
        if isinstance(value, base):
            return value
        refuse_placeholder(value)
        classes = {cls.model_fields["kind"].default: cls for cls in kinds()}
        if not isinstance(value, Mapping) or "kind" not in value:
            raise ValueError(f"expected a table with a `kind`, one of {', '.join(classes)}")
        kind = str(value["kind"])
        if kind not in classes:
            raise ValueError(f"unknown kind {kind!r}; {suggest(kind, classes)}")
        return classes[kind].model_validate(value)

    return PlainValidator(validate)


def check_label(name: str) -> str:
    """Refuse a sensor's or rule's name that would not stay plain text in a result file."""
    if not name or name != name.strip() or len(name) > 200 or not name.isprintable():
        raise ValueError(
            f"the name {name[:40]!r} must be 1 to 200 printable characters, with no space at either end"
        )
    if ";" in name:
        raise ValueError(f"the name {name!r} holds ';', which separates names in result files")
    if name[0] in "=+-@":
        raise ValueError(
            f"the name {name!r} starts with {name[0]!r}, so a spreadsheet would read it as a formula"
        )
    return name
