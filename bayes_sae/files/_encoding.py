"""The bytes of a text file, whatever its encoding and line ends, as UTF-8 with plain line feeds."""

import codecs
import re

from bayes_sae._errors import DataError, warn

# UTF-32 comes first, since its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    "cp1252 (Western European), cp1250 (Central European), cp1251 (Cyrillic), gbk (Chinese), "
    "cp932 (Japanese) or cp949 (Korean)"
)


def to_utf8(data: bytes, encoding: str | None) -> bytes:
    """Decode as the caller says, or else as the file shows."""
    stated = encoding or _marked(data)
    if stated is None and re.search(rb"[\x01-\x06\x0e-\x19]", data[:4096]):
        raise DataError("It is not a text file, and its name does not end as that of a known format does.")
    if stated is not None or not data.isascii():
        try:
            data = data.decode(stated or "utf-8").encode()
        except UnicodeDecodeError as error:
            if stated is not None:
                raise DataError(
                    f"Line {_line(data, error.start)} is not valid {stated}. Correct it, or give the right encoding=."
                ) from None
            data = _western(data, error.start).encode()
    # Old programs pad cells with NUL, and end a file with Ctrl-Z.
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a").replace(b"\0", b"")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:2000:2], data[1:2000:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 3 and others.count(0) < len(others) / 20:
            return encoding
    return None


def _line(data: bytes, offset: int) -> int:
    return data.count(b"\n", 0, offset) + 1


def _western(data: bytes, first: int) -> str:
    """The text as Windows-1252, if its few strange bytes lie among Latin letters as accents do."""
    where = f"Line {_line(data, first)} is not UTF-8"
    text = data.decode("cp1252", errors="replace")
    if "\ufffd" in text or re.search(rb"[\x80-\xff]{4}", data):
        raise DataError(f"{where}. Give its encoding=, such as {_CODE_PAGES}.")
    if re.search(rb"[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2}", data):
        raise DataError(f"{where}, though other text seems to be. Retype its accents, or give encoding=.")
    words = re.findall(r"[^\t\r\n,;|\"]*[^\x00-\x7f][^\t\r\n,;|\"]*", text[max(first - 30, 0) : first + 30])
    warn(
        f"{where}, so the file was read as Western European text, giving {words[0]!r}. If that is misspelt, "
        f"give encoding=, such as {_CODE_PAGES}."
    )
    return text
