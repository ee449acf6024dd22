"""Decodes bytes to text and JSON, in whatever encoding the sender's system writes them."""

import codecs
import re
from typing import Any

from pydantic_core import from_json

#: UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: A message quotes at most this many characters on either side of a doubtful one.
_QUOTED_CHARACTERS = 30
#: This matches what Windows-1252 makes of another code page: control characters, symbols or capitals within words, and
#: runs of accents.
_MISREAD = re.compile(
    r"[\ufffd\x80-\x9f]|[A-Za-z][^\x00-\x7f\xa0\xad\xb0\xb4\xc0-\xff\u0153\u0161\u017e\u2013\u2019]+[A-Za-z]"
    r"|[a-z][\xc0-\xde\u0160\u017d\u0178]|[^\x00-\x7f\xa0]{3}|[\xc2\xc3][\xa0-\xbf]"
    r"|[\xa1\xa4-\xa6\xa8\xac\xaf\xb6\xb8\xb9\u0192\u02c6\u02dc\u2020\u2021]"
)


def decode(data: bytes) -> str:
    """Decodes UTF-8, UTF-16, or what a byte-order mark says. Raises ValueError, naming the line, if that fails.

    JSON allows no code page, so none is guessed.
    """
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8-sig")
    # JSON begins with ASCII, in which every other byte of UTF-16 is 0.
    if encoding == "utf-8-sig" and data[:4].count(0) == 2:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        byte = error.object[error.start]
        raise ValueError(f"line {line}: byte 0x{byte:02x} is not valid here; save the text as UTF-8") from None


def decode_saved(data: bytes, remedy: str, encoding: str | None = None, quote: bool = True) -> tuple[str, str | None]:
    """Decodes a file that a person saved.

    Bytes do not say their code page. If they are not Unicode, Windows-1252 is taken where it gives plausible words.

    Args:
        data: The content of the file.
        remedy: What the user should do about a wrong encoding. It ends the warning or error.
        encoding: The encoding, if the user has named it.
        quote: Whether the warning or error may show a word of the file, which it must not if that holds secrets.

    Returns:
        The text with plain line ends, and a warning for the user if its code page was guessed.

    Raises:
        ValueError: The bytes are not valid in their stated encoding, or their code page is not clear.
    """
    warning = None
    try:
        text = data.decode(encoding).removeprefix("\ufeff") if encoding else decode(data)
    except ValueError as error:
        has_mark = data.startswith((codecs.BOM_UTF8, *(mark for mark, _ in _BYTE_ORDER_MARKS)))
        if encoding or has_mark:
            fault = str(error).split(";")[0]
            raise ValueError(f"is not sound {encoding or 'Unicode'} ({fault}); {remedy}") from None
        text, warning = _decode_windows_1252(data, remedy, quote)
    # Old programs end a file with Ctrl-Z, or pad it with zeros.
    return re.sub("\r\n?", "\n", text).rstrip("\x1a\x00"), warning


def _decode_windows_1252(data: bytes, remedy: str, quote: bool) -> tuple[str, str]:
    """Returns the text, and a warning that names a word to check. Raises ValueError if the text looks misread."""
    text = data.decode("cp1252", "replace")
    misread = _MISREAD.search(text)
    position = (misread or next(re.finditer(r"[^\x00-\x7f]", text))).start()
    word = _word_at(text, position)
    line = text.count("\n", 0, position) + 1
    if misread:
        parse_context = f'would read "{word}"' if quote else "would be garbled"
        raise ValueError(
            f"is not UTF-8, and its code page is not clear: line {line} {parse_context}; {remedy}"
        ) from None
    doubt = f'should not say "{word}"' if quote else "is in another code page"
    return text, f"is not UTF-8, so it is read as Windows-1252. If line {line} {doubt}, {remedy}"


def _word_at(text: str, position: int) -> str:
    before = text[max(0, position - _QUOTED_CHARACTERS) : position]
    after = text[position : position + _QUOTED_CHARACTERS]
    start: str = re.findall(r'[^\s,;"]*$', before)[0]
    return start + re.split(r'[\s,;"]', after)[0]


def parse_json(text: str) -> Any:
    """Returns the value of some JSON. Raises ValueError if it is not valid, or is nested too deep."""
    return from_json(text)
