"""The one place where a file becomes bytes, and bytes become UTF-8 text."""

from __future__ import annotations

import codecs
import gzip
import re
import zipfile
import zlib
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path

from pr_models.errors import InputError, did_you_mean, notices

MAX_BYTES = 8 * 2**30
#: Link tables shrink 10 to 100 times; only degenerate data come near gzip's ceiling of 1,000.
MAX_EXPANSION = 500
_ALWAYS_UNPACKED = 64 * 2**20
_CHUNK = 4 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: UTF-16 without a byte-order mark is recognised by the zero bytes among this many first ones.
_UTF16_SAMPLE_BYTES = 2000
#: A code page is guessed from a sample of this size, so that large files take no longer.
_CODE_PAGE_SAMPLE_BYTES = 2**18
#: Only this many runs of non-ASCII bytes are searched for a first sign of UTF-8.
_PROBED_RUNS = 200
#: Western accents mostly stand alone, so their runs are on average shorter than this.
_WESTERN_RUN_LENGTH = 1.6
#: Other code pages are told apart by their language, so a few letters are not enough.
_MIN_NON_ASCII_BYTES = 200
#: A guess is trusted only if the decoded text resembles some language at least this much.
_MIN_COHERENCE = 0.3


def read_bytes(path: str | Path, limit: int = MAX_BYTES) -> bytes:
    """The content of a file, unpacked if it is gzip."""
    path = Path(path)
    try:
        size = path.stat().st_size
        _check_size(size, limit)
        with path.open("rb") as file:
            # A pipe has no size, so it is read piece by piece.
            data = file.read() if size else _drain(iter(lambda: file.read(_CHUNK), b""), limit)
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob("*")]
        hint = did_you_mean(path.name, beside)
        raise InputError(f"no such file. {hint if 'mean' in hint else 'Check the path.'}") from None
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}.") from None
    return _gunzip(data, limit) if data[:2] == b"\x1f\x8b" else data


def read_text(path: str | Path, limit: int = MAX_BYTES) -> str:
    return as_utf8(read_bytes(path, limit)).decode()


def check_archive(data: bytes) -> list[str]:
    """The members of a zip archive, which must not unpack to more than the limits."""
    try:
        members = zipfile.ZipFile(BytesIO(data)).infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OverflowError):
        raise InputError("the archive is damaged or cut short: export it again.") from None
    _check_size(sum(member.file_size for member in members), MAX_BYTES)
    return [member.filename for member in members]


def as_utf8(data: bytes, encoding: str | None = None) -> bytes:
    """The text in UTF-8, without a byte-order mark, with lines that end in a line feed."""
    encoding = encoding or _marked_encoding(data)
    if encoding is None and not _decodes(data, "utf-8"):
        encoding = _code_page(data)
        notices.warning(
            f"A file is not UTF-8 and was read as {encoding}. If accented names look wrong, save "
            f"it as UTF-8 or name its encoding."
        )
    if encoding is not None:
        try:
            data = b"".join(text.encode() for text in _decoded(data, encoding))
        except (LookupError, TypeError, AttributeError):
            raise InputError(f'unknown encoding "{encoding}": try utf-8 or cp1252.') from None
        except ValueError:
            raise InputError(f"is not valid {encoding}: save it as UTF-8.") from None
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if b"\0" in data:
        raise InputError("is not text, and is in no known format: export it as CSV.")
    if re.search(rb"\n\s*+\S", data):
        return data
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def xml_encoding(data: bytes) -> str | None:
    """The code page that an XML declaration names. Unicode is told from the bytes themselves."""
    declared = re.match(rb"""\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.:-]+)""", data[:200])
    if declared is None or declared[1].lower().startswith((b"utf", b"us-ascii")):
        return None
    return declared[1].decode()


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16, every ASCII character has a zero byte, and always on the same side.
    sample = data[:_UTF16_SAMPLE_BYTES]
    even = sample[0::2].count(0)
    odd = sample[1::2].count(0)
    many_on_one_side = max(even, odd) > len(sample) / 8
    few_on_the_other = min(even, odd) < len(sample) / 32
    if many_on_one_side and few_on_the_other:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes) -> str:
    """Windows-1252 if the accents stand alone among plain letters, as in western languages."""
    from charset_normalizer import from_bytes

    first = re.search(rb"[\x80-\xff]", data)
    start = data.rfind(b"\n", 0, first.start()) + 1 if first else 0
    sample = data[start : start + _CODE_PAGE_SAMPLE_BYTES].rpartition(b"\n")[0] or data[start:]
    runs = re.findall(rb"[\x80-\xff]+", sample)
    _refuse_mixed_encodings(runs)
    non_ascii_bytes = sum(map(len, runs))
    if non_ascii_bytes < _WESTERN_RUN_LENGTH * len(runs) and _decodes(data, "cp1252"):
        return "cp1252"
    best = from_bytes(sample).best()
    if (
        best is None
        or best.coherence < _MIN_COHERENCE
        or non_ascii_bytes < _MIN_NON_ASCII_BYTES
        or not _decodes(data, best.encoding)
    ):
        raise InputError(
            "is not UTF-8, and its encoding cannot be told. Save it as UTF-8, or give the option "
            "encoding, such as cp1251, gbk or shift_jis."
        )
    return best.encoding


def _refuse_mixed_encodings(runs: list[bytes]) -> None:
    """Refuse text that is not UTF-8 although a third of its runs of non-ASCII bytes are."""
    some_utf8 = any(len(run) > 1 and _decodes(run, "utf-8") for run in runs[:_PROBED_RUNS])
    if some_utf8 and len(runs) > 1:
        valid = sum(_decodes(run, "utf-8") for run in runs)
        if valid >= len(runs) / 3:
            raise InputError("mixes UTF-8 with another encoding: save all of it as UTF-8.")


def _decoded(data: bytes, encoding: str) -> Iterator[str]:
    pieces = (data[at : at + _CHUNK] for at in range(0, len(data), _CHUNK))
    return codecs.iterdecode(pieces, encoding)


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        return data.isascii() or all(_decoded(data, encoding))
    except UnicodeError:
        return False


def _gunzip(data: bytes, limit: int) -> bytes:
    allowed = min(limit, max(_ALWAYS_UNPACKED, MAX_EXPANSION * len(data)))
    try:
        with gzip.open(BytesIO(data)) as file:
            return _drain(iter(lambda: file.read(_CHUNK), b""), allowed)
    except InputError:
        raise InputError(
            f"unpacks to more than {allowed / 2**20:,.0f} MiB, the limit for a file of its size. "
            "If it is what you meant, unpack it first."
        ) from None
    except (OSError, EOFError, zlib.error):
        raise InputError("the gzip data are damaged or cut short: fetch the file again.") from None


def _drain(pieces: Iterator[bytes], limit: int) -> bytes:
    gathered = BytesIO()
    for piece in pieces:
        _check_size(gathered.tell() + len(piece), limit)
        gathered.write(piece)
    return gathered.getvalue()


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"holds more than {limit / 2**20:,.0f} MiB, the limit for this kind of file. "
            "Check that it is the right file, or use a part of it."
        )
