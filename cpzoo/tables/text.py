"""Decoding a text file, whichever program saved it."""

import codecs

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode(content: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text with plain newlines, and whether its encoding had to be guessed."""
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if content.startswith(mark)), None
    )
    head, guessed = content[:2000], False
    if encoding is None and head.count(0) > len(head) / 4:  # UTF-16 without a mark
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"There is no encoding named {encoding!r}.") from None
    except UnicodeError as error:
        if encoding:
            raise ValueError(f"The file is not valid {encoding}: {error}.") from None
        # Digits and separators are the same in every Windows code page; only names can differ.
        text, guessed = content.decode("cp1252", errors="replace"), True
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), guessed
