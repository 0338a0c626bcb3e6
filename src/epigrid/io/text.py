"""Decoding text files, with detection of the encoding."""

import codecs
import re
from collections.abc import Sequence

from epigrid.errors import InputError, quoted
from epigrid.io.code_pages import code_page

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def decode(data: bytes, asked: Sequence[str] = (), encoding: str | None = None) -> tuple[str, str]:
    """The text, with "\\n" for every line end and no byte-order mark, and the name of its encoding.

    `asked` are names that the user expects in it, which settle the code page of a text that is not Unicode.
    """
    encoding = encoding or _encoding(data, asked)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"there is no encoding {quoted(encoding)}. Name one such as cp1250 or gbk.") from None
    except UnicodeDecodeError as error:
        raise InputError(f"byte {error.start} is not valid {encoding}. Save the file again as UTF-8.") from None
    if "\0" in text.rstrip("\0"):
        raise InputError("this is not a text file. Save it as plain text, in UTF-8.")
    return text.lstrip("\ufeff").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n"), encoding


def _encoding(data: bytes, asked: Sequence[str]) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:4000:2].count(0), data[1:4000:2].count(0)
    if max(even, odd) > min(len(data), 4000) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    if b"\0" in data.rstrip(b"\0"):
        return "latin-1"  # it is not text, which `decode` says
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        text = data.decode("utf-8", "replace")
        if len(re.findall("[^\x00-\x7f]", text)) <= 3 * text.count("\ufffd"):
            return code_page(data, asked)
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} has a byte that is not UTF-8, unlike the rest. Type that line again.") from None
    return "utf-8"
