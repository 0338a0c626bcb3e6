"""The base class of every scenario table, and pydantic's validation errors rewritten as plain messages."""

import math
import numbers
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError, model_validator
from pydantic._internal._model_construction import ModelMetaclass
from pydantic_core import ErrorDetails

from epigrid.errors import InputError, quoted, unknown


def as_number(value: object) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{quoted(value)} is not a number. Write a number, or an expression in quotes.")
    if abs(value) > 1e300 or math.isnan(value):  # type: ignore[operator]
        raise InputError(f"{quoted(value)} is not a usable number. Write a finite one.")
    return int(value) if isinstance(value, numbers.Integral) else float(value)


Number = Annotated[float | str, PlainValidator(as_number)]
"""A number, or the text of an expression of the parameters."""


class _PlainErrors(ModelMetaclass):
    """Objects built in Python fail as files do. Overriding __init__ would lose the place of nested errors."""

    def __call__(cls, *args: Any, **keys: Any) -> Any:
        try:
            return super().__call__(*args, **keys)
        except ValidationError as error:
            raise _plain(error, keys) from None


class Table(BaseModel, metaclass=_PlainErrors):
    """A frozen record of a scenario's keys. An unknown key is an error that names the nearest one."""

    model_config = ConfigDict(frozen=True, extra="forbid", populate_by_name=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            keys = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in keys and key not in cls.model_fields:
                    raise unknown("key", key, keys)
        return data

    @classmethod
    def read(cls, data: Any, context: object = None) -> Self:
        """Validate plain data, such as a parsed file. `context` is handed to the validators."""
        try:
            return cls.model_validate(data, context=context)
        except ValidationError as error:
            raise _plain(error, data) from None

    def require_one(self, *keys: str) -> None:
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) != 1:
            options = f"{', '.join(keys[:-1])} and {keys[-1]}"
            raise InputError(f"it takes one of {options}, but has {' and '.join(given) or 'none'}.")

    def written(self) -> dict[str, Any]:
        """The keys that were given, as plain data that `read` takes back."""
        given = self.model_fields_set | {"kind"}
        return {
            field.alias or name: _data(value)
            for name, field in type(self).model_fields.items()
            if name in given and (value := getattr(self, name)) is not None
        }


def _data(value: Any) -> Any:
    if isinstance(value, Table):
        return value.written()
    if isinstance(value, dict):
        return {key: _data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_data(item) for item in value]
    return value


_EXPECTED = {
    "string_type": "it must be text, in quotes",
    "bool_type": "it must be true or false",
    "bool_parsing": "it must be true or false",
    "dict_type": "it must be a table, such as { key = value }",
    "model_type": "it must be a table, such as { key = value }",
    "list_type": "it must be a list, in [brackets]",
    "tuple_type": "it must be a list, in [brackets]",
}


def _plain(error: ValidationError, data: Any) -> InputError:
    # A union reports every branch: our own messages, then the deepest, come nearest to what was meant.
    detail = max(error.errors(), key=lambda item: (item["type"] == "value_error", len(item["loc"])))
    place, value = _place(detail, data), quoted(detail["input"])
    if detail["type"] == "value_error":
        message = str(detail["ctx"]["error"])
        return InputError(f"{place}: {message}" if place else message)
    if detail["type"] == "missing":
        key = detail["loc"][-1]
        lack = f"{value} is too short" if isinstance(key, int) else f"the key {quoted(key)} is missing"
        return InputError(f"{place}: {lack}." if place else f"{lack}.")
    expected = _EXPECTED.get(detail["type"], detail["msg"].replace("Input should", "it must"))
    return InputError(f"{place or 'the value'} is {value}; {expected}.")


def _place(detail: ErrorDetails, data: Any) -> str:
    """Follow the error's path through the data, which drops the names of a union's branches."""
    parts: list[str] = []
    for key in detail["loc"]:
        if isinstance(data, dict) and key in data:
            data = data[key]
            section = not parts and isinstance(data, dict)
            parts.append(f"[{key}]" if section else str(key) if str(key).isidentifier() else quoted(key))
        elif isinstance(data, list | tuple) and isinstance(key, int) and key < len(data):
            data = data[key]
            parts.append(f"(item {key + 1})")
    return " ".join(parts)
