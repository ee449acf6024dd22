"""Bytes to text and JSON, however the sender's system writes them."""

import codecs
import re
from typing import Any

from pydantic_core import from_json

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


#: What Windows-1252 makes of another code page: controls, symbols or capitals within words, and runs of accents.
_MISREAD = re.compile(
    r"[\ufffd\x80-\x9f]|[A-Za-z][^\x00-\x7f\xa0\xad\xb0\xb4\xc0-\xff\u0153\u0161\u017e\u2013\u2019]+[A-Za-z]"
    r"|[a-z][\xc0-\xde\u0160\u017d\u0178]|[^\x00-\x7f\xa0]{3}|[\xc2\xc3][\xa0-\xbf]"
    r"|[\xa1\xa4-\xa6\xa8\xac\xaf\xb6\xb8\xb9\u0192\u02c6\u02dc\u2020\u2021]"
)


def decode(data: bytes) -> str:
    """UTF-8, or what a byte-order mark says. JSON allows no code page, so none is guessed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and data[:4].count(0) == 2:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        byte = error.object[error.start]
        raise ValueError(f"line {line}: byte 0x{byte:02x} is not valid here; save the text as UTF-8") from None


def decode_saved(data: bytes, mend: str, encoding: str | None = None, quote: bool = True) -> tuple[str, str | None]:
    """A file that a person saved, with plain line ends, and a word for that person if its code page was guessed.

    Bytes do not say their code page. Windows-1252 is taken where it gives plausible words, and else none.
    Without `quote`, no word of the file is shown.
    """
    guess = None
    try:
        text = data.decode(encoding).removeprefix("\ufeff") if encoding else decode(data)
    except ValueError as error:
        if encoding or data.startswith((codecs.BOM_UTF8, *(mark for mark, _ in _MARKS))):
            raise ValueError(f"is not sound {encoding or 'Unicode'} ({str(error).split(';')[0]}); {mend}") from None
        text = data.decode("cp1252", "replace")
        odd = _MISREAD.search(text)
        at = (odd or next(re.finditer(r"[^\x00-\x7f]", text))).start()
        word = re.findall(r'[^\s,;"]*$', text[max(0, at - 30) : at])[0] + re.split(r'[\s,;"]', text[at : at + 30])[0]
        line = text.count("\n", 0, at) + 1
        if odd:
            reading = f'would read "{word}"' if quote else "would be garbled"
            raise ValueError(f"is not UTF-8, and its code page is not clear: line {line} {reading}; {mend}") from None
        doubt = f'should not say "{word}"' if quote else "is in another code page"
        guess = f"is not UTF-8, so it is read as Windows-1252. If line {line} {doubt}, {mend}"
    return re.sub("\r\n?", "\n", text).rstrip("\x1a\x00"), guess


def parse_json(text: str) -> Any:
    """Raises ValueError, on runaway nesting too."""
    return from_json(text)
