"""The base of every table of settings in a scenario file."""

from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator


class Section(BaseModel):
    """Frozen settings. The docstring under each becomes its comment in a printed scenario."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _as_people_type_it(cls, value: Any, info: ValidationInfo) -> Any:
        """Take a name in any letter case and a lone value for a list, but no `true` for 1."""
        field = cls.model_fields.get(str(info.field_name))
        kind = field.annotation if field else None
        for option in (kind, *get_args(kind)):
            if get_origin(option) is tuple and value is not None:
                values = value if isinstance(value, list | tuple) else [value]
                return [_tidy(item, get_args(option)[0]) for item in values]
        return _tidy(value, kind)


def _tidy(value: Any, kind: Any) -> Any:
    if isinstance(value, bool) and kind is not bool:
        raise ValueError("it is not a switch")
    is_choice = any(get_origin(option) is Literal for option in (kind, *get_args(kind)))
    return value.strip().lower() if is_choice and isinstance(value, str) else value
