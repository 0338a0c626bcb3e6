"""The key `where` of a table's file: the rows to keep are those with one of the values given in each column."""

from typing import Annotated, Any

from pydantic import BeforeValidator


def _as_texts(values: Any) -> Any:
    return tuple(map(str, values if isinstance(values, list | tuple) else [values]))


Where = dict[str, Annotated[tuple[str, ...], BeforeValidator(_as_texts)]]
