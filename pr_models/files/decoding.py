"""The one place where a file becomes bytes, and bytes become UTF-8 text."""

import codecs
import gzip
import json
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BufferedIOBase, BytesIO
from pathlib import Path
from typing import Any

from pr_models.errors import InputError, did_you_mean, notices

MAX_BYTES = 8 * 2**30
#: Link tables shrink 10 to 100 times; only degenerate data come near gzip's ceiling of 1,000.
MAX_EXPANSION = 500
_ALWAYS_UNPACKED = 64 * 2**20
_CHUNK = 4 * 2**20
_NOT_IN_CP1252 = rb"[\x81\x8d\x8f\x90\x9d]"


@dataclass(frozen=True)
class _CodePageRules:
    #: The code page is guessed from a sample, so that a large file takes no longer.
    sample_bytes: int = 2**18
    #: Western accents mostly stand alone, while other scripts give long runs of non-ASCII bytes.
    max_western_run: float = 1.6
    #: Other code pages are told apart by letter frequencies, which a few words do not show.
    min_non_ascii_bytes: int = 200
    #: Below this, the decoded text resembles no language, and the guess is not trusted.
    min_coherence: float = 0.3


_CODE_PAGE = _CodePageRules()


@contextmanager
def refusing(errors: Any, complaint: str) -> Iterator[None]:
    """Report a parser's `errors` as bad input. `{}` in the complaint stands for its own words.

    Libraries report damage in many ways, so `errors` is often `Exception`.
    """
    try:
        yield
    except (InputError, MemoryError):
        raise
    except errors as error:
        raise InputError(complaint.replace("{}", str(error)[:200])) from None


def read_bytes(path: str | Path, limit: int = MAX_BYTES) -> bytes:
    """The content of a file, unpacked if it is gzip."""
    path = Path(path)
    try:
        size = path.stat().st_size
        _check_size(size, limit)
        with path.open("rb") as file:
            data = file.read() if size else _read_past(file, limit)  # a pipe has no size
    except InputError:
        raise
    except FileNotFoundError:
        hint = did_you_mean(path.name, [other.name for other in path.parent.glob("*")])
        raise InputError(f"no such file. {hint if 'mean' in hint else 'Check the path.'}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}.") from None
    _check_size(len(data), limit)
    return _gunzip(data, limit) if data[:2] == b"\x1f\x8b" else data


def read_text(path: str | Path, limit: int = MAX_BYTES) -> str:
    return as_utf8(read_bytes(path, limit)).decode()


def check_archive(data: bytes) -> list[str]:
    """The members of a zip archive, which must not unpack to more than the limits."""
    with refusing(Exception, "the archive is damaged or cut short: export it again."):
        members = zipfile.ZipFile(BytesIO(data)).infolist()
    _check_size(sum(member.file_size for member in members), MAX_BYTES)
    return [member.filename for member in members]


def as_utf8(data: bytes, encoding: str | None = None) -> bytes:
    """The text in UTF-8, without a byte-order mark, with lines that end in a line feed."""
    encoding = encoding or _encoding_of(data)
    try:
        data = data if encoding is None else data.decode(encoding).encode()
    except LookupError:
        raise InputError(f'unknown encoding "{encoding}": try utf-8 or cp1252.') from None
    except ValueError:
        raise InputError(f"is not valid {encoding}: save it as UTF-8.") from None
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if b"\0" in data:
        raise InputError("is not text, and is in no known format: export it as CSV in UTF-8.")
    if re.search(rb"\n\s*+\S", data):  # the lines end in line feeds already
        return data
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def xml_encoding(data: bytes) -> str | None:
    """The code page that an XML declaration names. Unicode is told from the bytes themselves."""
    declared = re.match(rb"""\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.:-]+)""", data[:200])
    if declared is None or declared[1].lower().startswith((b"utf", b"us-ascii")):
        return None
    return declared[1].decode()


def is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _encoding_of(data: bytes) -> str | None:
    """None for UTF-8, which needs no conversion."""
    unicode_form = json.detect_encoding(data)  # by the byte-order mark, or the first zero bytes
    if unicode_form not in ("utf-8", "utf-8-sig"):
        return unicode_form
    if b"\n\0" in data or data.endswith(b"\0\n"):  # UTF-16 that starts outside Latin-1
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    if is_utf8(data):
        return None
    encoding = _code_page(data)
    notices.warning(
        f"A file is not UTF-8 and was read as {encoding}. If accented names look wrong, save it "
        "as UTF-8 or name its encoding."
    )
    return encoding


def _code_page(data: bytes) -> str:
    """Western text is settled first, since charset-normalizer takes Windows-1252 for 1250."""
    from charset_normalizer import from_bytes

    first = re.search(rb"[\x80-\xff]", data)
    start = data.rfind(b"\n", 0, first.start()) + 1 if first else 0
    sample = data[start : start + _CODE_PAGE.sample_bytes].rpartition(b"\n")[0] or data[start:]
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if sum(map(is_utf8, runs)) >= len(runs) / 3:  # in a code page, a few are valid UTF-8 by chance
        raise InputError("mixes UTF-8 with another encoding: save all of it as UTF-8.")
    non_ascii_bytes = sum(map(len, runs))
    is_western = non_ascii_bytes < _CODE_PAGE.max_western_run * len(runs)
    if is_western and not re.search(_NOT_IN_CP1252, data):
        return "cp1252"
    best = from_bytes(sample).best() if non_ascii_bytes >= _CODE_PAGE.min_non_ascii_bytes else None
    if best is None or best.coherence < _CODE_PAGE.min_coherence:
        raise InputError(
            "is not UTF-8, and its encoding cannot be told. Save it as UTF-8, or give the option "
            "encoding, such as cp1251, gbk or shift_jis."
        )
    return best.encoding


def _gunzip(data: bytes, limit: int) -> bytes:
    allowed = min(limit, max(_ALWAYS_UNPACKED, MAX_EXPANSION * len(data)))
    complaint = "the gzip data are damaged or cut short: fetch the file again."
    with refusing(Exception, complaint), gzip.open(BytesIO(data)) as file:
        unpacked = _read_past(file, allowed)
    if len(unpacked) > allowed:
        raise InputError(
            f"unpacks to more than {allowed / 2**20:,.0f} MiB, the limit for a file of its size. "
            "If it is what you meant, unpack it first."
        )
    return unpacked


def _read_past(file: BufferedIOBase, limit: int) -> bytes:
    """To the end, or to just past the limit. `read(limit)` would allocate the whole limit."""
    gathered = BytesIO()
    while gathered.tell() <= limit and (piece := file.read(_CHUNK)):
        gathered.write(piece)
    return gathered.getvalue()


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"holds more than {limit / 2**20:,.0f} MiB, the limit for this kind of file. "
            "Check that it is the right file, or use a part of it."
        )
