"""The base of everything that a scenario file can describe."""

import inspect
import re
from collections.abc import Callable, Hashable, Mapping
from datetime import timedelta
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    model_validator,
)

from fusion_sim import limits
from fusion_sim.errors import suggest

LARGEST = 1e100
"""Squares and products of numbers below this stay finite."""

Real = Annotated[float, Field(strict=True, ge=-LARGEST, le=LARGEST)]
Positive = Annotated[float, Field(strict=True, gt=0, le=LARGEST)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=LARGEST)]
Probability = Annotated[float, Field(strict=True, ge=0, le=1)]
Rate = Annotated[float, Field(strict=True, gt=0, le=1)]
Count = Annotated[int, Field(strict=True, ge=1)]


def _in_seconds(value: Any) -> Any:
    """A duration of Python, pandas or NumPy. The last would otherwise pass for a number of its own units."""
    if isinstance(value, timedelta):
        return value / timedelta(seconds=1)
    if getattr(getattr(value, "dtype", None), "kind", None) != "m":
        return value
    try:
        return float(value / type(value)(1, "s"))
    except (TypeError, OverflowError):
        raise ValueError("should be a duration with a fixed length in seconds") from None


Instant = Annotated[float, Field(strict=True, ge=0, le=limits.LONGEST_TIME), BeforeValidator(_in_seconds)]
Interval = Annotated[
    float, Field(strict=True, ge=limits.SHORTEST_TIME, le=limits.LONGEST_TIME), BeforeValidator(_in_seconds)
]


class Spec(BaseModel):
    """An immutable, validated set of parameters that refuses unknown keys and non-finite numbers."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        cls.__doc__ = _with_parameters(cls)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}; {suggest(str(key), cls.model_fields)}")
        return data


def summary_of(spec: type[Spec]) -> str:
    """A class's docstring, up to its first section."""
    text = inspect.cleandoc(spec.__doc__ or "")
    return re.split(r"\n\n(?=\w+\n-+\n)", text, maxsplit=1)[0]


def _with_parameters(spec: type[Spec]) -> str:
    """A class's docstring with a Parameters section, so that each key is described once, in its field."""
    summary = summary_of(spec)
    sections = inspect.cleandoc(spec.__doc__ or "").removeprefix(summary)
    entries = [
        f"{name}\n    {field.description}" for name, field in spec.model_fields.items() if field.description
    ]
    if not entries:
        return summary + sections
    return "\n".join([summary, "", "Parameters", "----------", *entries]) + sections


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


def kind_of(spec: type[Spec]) -> str:
    """The `kind` by which a scenario file asks for this class."""
    return spec.model_fields["kind"].default


def by_kind(
    base: Any, kinds: Callable[[], list[type[Spec]]], adapt: Callable[[Any], Any] = lambda value: value
) -> PlainValidator:
    """Validates a field that takes an instance of `base`, or a table whose `kind` names one of `kinds`."""

    def validate(value: Any) -> Any:
        value = adapt(value)
        if isinstance(value, base):
            return value
        refuse_placeholder(value)
        classes = {kind_of(cls): cls for cls in kinds()}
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


def identity_of(value: object) -> Hashable:
    """A key that equal sets of parameters share. A user's own object is only ever the same as itself.

    Keep the object for as long as its key.
    """
    if isinstance(value, Spec):
        try:
            hash(value)
        except TypeError:
            return id(value)
        return value
    return id(value)


def explain(error: ValidationError) -> str:
    """A few lines, each naming a key and its fault."""
    lines: dict[str, str] = {}
    problems = error.errors()
    for problem in problems:
        # A list whose only entry is bad is also reported as too short.
        if problem["type"] == "too_short" and len(problems) > 1:
            continue
        key = ".".join(str(part) for part in problem["loc"] if _is_key(part))
        fault = _fault(problem)
        lines.setdefault(key, f"{key}: {fault}" if key else fault)
    return "\n".join(list(lines.values())[:5])


def _is_key(part: str | int) -> bool:
    """Parts of a location such as "tuple[float, ...]" name a branch of a union, not a key."""
    return isinstance(part, int) or (part.isidentifier() and part not in ("float", "int"))


def _fault(problem: Mapping[str, Any]) -> str:
    if problem["type"] == "missing":
        return "is required"
    if problem["type"] == "model_type":
        return "should be a table"
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
    message = message.replace("tuple", "list")
    if problem["type"] != "value_error" and isinstance(problem["input"], str | int | float):
        message += f", not {problem['input']!r}"
    return message
