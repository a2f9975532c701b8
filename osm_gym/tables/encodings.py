"""Which encoding a text file is in."""

import codecs
from pathlib import Path

from osm_gym.support.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def _likely_encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    head = data[:4096]
    if head.count(0) > len(head) // 4:
        return ("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be",)
    # A code page cannot be told from the bytes. A wrong one changes only how labels are spelled.
    return "utf-8", "cp1252", "latin-1"


def _refuse_mixed_encodings(path: Path, data: bytes) -> None:
    """A code page would misspell the UTF-8 part of such a file, and so could split one vertex in two."""
    text = data.decode("utf-8", "replace")
    n_invalid = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * n_invalid:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"{path}, line {line}: this is not UTF-8, though other lines are. Fix it, or name the encoding."
        )


def find_encoding(path: Path, data: bytes, given: str | None) -> tuple[str, tuple[str, ...]]:
    """An encoding in which all of `data` is text, and a note if it was a guess."""
    choices = (given,) if given else _likely_encodings(data)
    for choice in choices:
        try:
            text = data.decode(choice)
        except LookupError:
            raise InputError(f"Unknown encoding {choice!r}. Use a Python codec name, such as cp1251.") from None
        except UnicodeError as error:
            failure = error
            if len(choices) > 1 and choice == "utf-8":
                _refuse_mixed_encodings(path, data)
            continue
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            raise InputError(
                f"{path}, line {line}: binary data where text should be. Give a text file, or gzip or zip of one."
            )
        guessed = f"not UTF-8, so read as {choice} (set the encoding to change that)"
        return choice, () if choice == choices[0] else (guessed,)
    raise InputError(f"{path} is not valid {choices[-1]} ({failure}). Save it as UTF-8, or name its encoding.")
