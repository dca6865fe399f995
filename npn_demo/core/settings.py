"""The base class of frozen settings, which are checked when they are made."""

from collections.abc import Mapping
from typing import Any, Self, dataclass_transform, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from .errors import InputError, unknown


@dataclass_transform(field_specifiers=(Field,))
class Settings(BaseModel):
    """A frozen, hashable record, whose fields may be given in order. A bad value raises `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, *args: Any, **values: Any) -> None:
        names = [name for name in type(self).model_fields if name != "name"]
        if len(args) > len(names) or set(names[: len(args)]) & set(values):
            raise InputError(f"{type(self).__name__} takes each of these once at most: {', '.join(names)}.")
        try:
            super().__init__(**dict(zip(names, args, strict=False)), **values)
        except ValidationError as error:
            raise InputError(" ".join(self._explain(fault) for fault in error.errors())) from None

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some values changed."""
        return type(self)(**{**{name: getattr(self, name) for name in self.model_fields_set}, **changes})

    @classmethod
    def bounds(cls, name: str) -> tuple[float | None, float | None]:
        """The least and the greatest value of a numeric field."""
        extra: Any = cls.model_fields[name].json_schema_extra or {}
        if "bounds" in extra:
            return extra["bounds"][0], extra["bounds"][1]
        rules = cls.model_fields[name].metadata
        low, high = (next((getattr(r, side) for r in rules if hasattr(r, side)), None) for side in ("ge", "le"))
        return low, high

    @classmethod
    def choices(cls, name: str) -> list[str]:
        """The names that a field may take, if it is a choice."""
        field = cls.model_fields[name]
        extra: Any = field.json_schema_extra or {}
        return extra.get("choices") or [value for value in get_args(field.annotation) if isinstance(value, str)]

    @classmethod
    def _explain(cls, fault: Mapping[str, Any]) -> str:
        """One of pydantic's errors as a plain sentence."""
        name = str(fault["loc"][0]) if fault["loc"] else ""
        given = repr(fault["input"])[:60]
        match fault["type"]:
            case "value_error":
                return str(fault["ctx"]["error"])
            case "extra_forbidden":
                return str(unknown("setting", name, (key for key in cls.model_fields if key != "name")))
            case "literal_error" if name in cls.model_fields:
                return str(unknown(name, fault["input"], cls.choices(name)))
            case "missing":
                return f"The setting {name!r} is required."
            case "greater_than_equal" | "less_than_equal" if len(fault["loc"]) == 1 and None not in cls.bounds(name):
                low, high = cls.bounds(name)
                return f"{name} must lie between {low:,.10g} and {high:,.10g}, not {given}."
        return f"{name}: {fault['msg'].replace('Input should', 'it should')}, not {given}."
