"""Text files as people save them."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from pathlib import Path

from dtpd_casadi import DtpdError

LARGEST_FILE = 500_000_000
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")


def read_bytes(path: Path, kind: str) -> bytes:
    """A file's content. `kind` is what messages call it, such as "data file"."""
    try:
        if path.stat().st_size > LARGEST_FILE:
            raise DtpdError(f"The {kind} {path} is larger than the limit of {LARGEST_FILE // 10**6} MB.")
        return path.read_bytes()
    except FileNotFoundError:
        raise DtpdError(f"The {kind} {path} does not exist. Check its path.") from None
    except OSError as error:
        raise DtpdError(f"Cannot read the {kind} {path}: {error.strerror}.") from None


def decode(content: bytes, path: Path, code_page: str = "utf-8") -> str:
    """The text, with plain line ends. A file in no Unicode form is read in `code_page`, or raises `UnicodeError`."""
    text = content.decode(_wide_encoding(content) or code_page)
    if "\0" in text.rstrip("\0") or content.startswith(b"PK\x03\x04"):
        raise not_text(path)
    return _INVISIBLE.sub("", re.sub("\r+\n|\r", "\n", text.rstrip("\0")))


def decode_any(content: bytes, path: Path) -> tuple[str, bool]:
    """The text, and whether it is in no Unicode form, so that Windows-1252 is a guess."""
    for code_page in ("utf-8", "cp1252"):
        with suppress(UnicodeError):
            return decode(content, path, code_page), code_page != "utf-8"
    raise not_text(path)


def not_text(path: Path) -> DtpdError:
    return DtpdError(f"{path} is not a text file in a known encoding. Save it as text or CSV, in UTF-8.")


def _wide_encoding(content: bytes) -> str | None:
    if (marked := json.detect_encoding(content)) in ("utf-16", "utf-32"):
        return marked
    # Without a mark, UTF-16 shows in the zero byte beside each digit, separator and Latin letter.
    head = content[:4096].rstrip(b"\0")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
