"""Decoding text files, with detection of the encoding."""

import codecs
import re

from epigrid.errors import InputError, warn

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_WESTERN = ("cp1252", "mac_roman", "cp850")
_OTHERS = ["cp1251", "koi8_r", "cp1253", "cp1255", "cp1256", "cp874", "gb18030", "big5", "cp932", "cp949"]
# Plausible non-ASCII characters in context. A wrong code page puts capitals and symbols inside words.
_USUAL = re.compile(
    "[ß-öø-ÿœ’–—…·\xa0]|(?<![a-zß-ÿ])[À-ÖØ-ÞŒŠŽ](?!(?<=[A-Z].)[a-z])|[šž]"
    "|(?<![A-Za-z])[“„‘«¡¿•§±×÷£€©¼½¾µ°]|[”“»°µ²³¹×÷±£€©®™ºª´](?![a-z])"
)


def decode(data: bytes) -> tuple[str, str]:
    """The text, with "\\n" for every line end and no byte-order mark, and the name of its encoding."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(f"byte {error.start} is not valid {encoding}. Save the file again as UTF-8.") from None
    if "\0" in text.rstrip("\0"):
        raise InputError("this is not a text file. Save it as plain text, in UTF-8.")
    return text.lstrip("\ufeff").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n"), encoding


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:4000:2].count(0), data[1:4000:2].count(0)
    if max(even, odd) > min(len(data), 4000) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        text = data.decode("utf-8", "replace")
        if len(re.findall("[^\x00-\x7f]", text)) <= 3 * text.count("\ufffd"):
            return _code_page(data)
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} has a byte that is not UTF-8, unlike the rest. Type that line again.") from None
    return "utf-8"


def _code_page(data: bytes) -> str:
    # Detectors mistake a short Western text for a Central European one. Western accents stand alone among
    # ASCII letters, so the detector is asked only about text with whole words outside ASCII.
    accents = len(re.findall(rb"[\x80-\xff]", data))
    words = [run for run in re.findall(rb"[\x80-\xff]{4,}", data) if len(set(run)) > 1]  # not a rule of dashes
    if 2 * sum(map(len, words)) < accents:
        return max(_WESTERN, key=lambda page: len(_USUAL.findall(data[:1_000_000].decode(page, "replace"))))
    import charset_normalizer

    guess = charset_normalizer.from_bytes(data, cp_isolation=_OTHERS).best()
    if guess is None:
        raise InputError("its encoding cannot be told. Save the file again as UTF-8.")
    warn(f"A file is not UTF-8 and was read as {guess.encoding}. If its names look wrong, save it as UTF-8.")
    return guess.encoding
