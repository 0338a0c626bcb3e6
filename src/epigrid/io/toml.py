"""TOML text to plain data and back."""

import re
import tomllib
from typing import Any

from epigrid.errors import InputError


def from_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        at = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1][:200] if at else ""
        if "\xa0" in line:  # no-break spaces come with text copied from a web page
            return from_toml(text.replace("\xa0", " "))
        hints = {
            "```": "Remove the lines of backticks.",
            "[“”‘’]": "Use straight quotes.",
            r'"[^"]*\\[^"]*"': "In a path, write / in place of each backslash.",
            r"\{[^}]*$": "Close each { on the line that opens it.",
            r"^\s*\w+\s*(->|→)": 'Put the arrow in quotes, as in "S -> I".',
            r"^\w*[^\x00-\x7f]\w*\s*=": 'Put a name with letters beyond a to z in quotes, as in "β" = 0.3.',
            r"=\s*\d+,\d": "Write decimals with a point.",
            r"=\s*\.\d": "Write a 0 before the point.",
            r"=\s*(?!true|false)(?:[^\W\d]|[\d.]+\s*[*/])": "Put text and expressions in quotes.",
        }
        hint = next((f"\n{hint}" for pattern, hint in hints.items() if re.search(pattern, line)), "")
        keys = [each.partition("=")[0].strip() for each in text.split("\n")[: int(at[1])]] if at else [""]
        if keys.count(keys[-1]) > 1 and re.search("->|→", keys[-1]):
            hint = "\nThis arrow is written twice. Give it a list: [{ ... }, { ... }]."
        raise InputError(f"this is not valid TOML: {error}" + (f"\n    {line}{hint}" if line else "")) from None


def to_toml(data: dict[str, Any]) -> str:
    """Top-level tables become sections, and all that is below them one line each, as people write it."""
    import tomlkit

    def line(value: Any) -> Any:
        if isinstance(value, dict):
            table = tomlkit.inline_table()
            table.update({key: line(item) for key, item in value.items()})
            return table
        if isinstance(value, list):
            array = tomlkit.array()
            array.extend(line(item) for item in value)
            return array
        if isinstance(value, str):  # tomlkit would write ESC in a way that only TOML 1.1 reads
            text = tomlkit.string(value, multiline="\n" in value[1:] and not value.startswith("\n")).as_string()
            return tomlkit.value(re.sub(r"\\(.)", lambda m: r"\u001b" if m[1] == "e" else m[0], text))
        return value

    def section(items: dict[str, Any]) -> Any:
        table = tomlkit.table()
        table.update({key: line(item) for key, item in items.items()})
        return table

    document = tomlkit.document()
    for key, value in sorted(data.items(), key=lambda item: isinstance(item[1], dict | list)):
        if isinstance(value, list):
            sections = tomlkit.aot()
            sections.extend(section(item) for item in value)
            document[key] = sections
        else:
            document[key] = section(value) if isinstance(value, dict) else line(value)
    return tomlkit.dumps(document)
