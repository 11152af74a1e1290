"""The files that pr-models writes, and how each is known by its content."""

import hashlib
import json
import re
from pathlib import Path

PROGRAM = "pr-models"
RESULT = "result.json"
CHANGES = "changes.csv"
TELEPORT = "teleport.csv"
CERTIFICATE = "certificate.json"
REPORT = "report.html"
PATCH = "links.patch"
MARKDOWN_PATCH = "markdown.patch"
PROBLEM = "problem.toml"
INPUTS = "problem-inputs.zip"
#: The digest of each other file of a result, as `sha256sum` writes it.
CHECKSUMS = ".pr-models.sha256"
PATCHES = PATCH, MARKDOWN_PATCH
_OPTIONAL = TELEPORT, *PATCHES, PROBLEM, INPUTS
RESULT_FILES = RESULT, CHANGES, CERTIFICATE, REPORT, *_OPTIONAL, CHECKSUMS

STAMP = "# Written by pr-models, which replaces this file unless you have edited it: "
#: Stands in the first bytes of an archive of inputs, and in the metadata of a picture.
SIGNATURE = "Written by pr-models"
_HEAD_BYTES = 4096
_CHECKSUM = re.compile(r"([0-9a-f]{64})  (.+)")
#: How each file starts, for a result that has no checksums.
_HEADS = {
    CERTIFICATE: re.compile(rb'\{"format": \d+, "program": "pr-models"'),
    REPORT: re.compile(rb'<!doctype html>.*"data:,">\s*<title>pr-models: ', re.DOTALL),
    **dict.fromkeys(PATCHES, re.compile(rb"# Links from pr-models")),
    TELEPORT: re.compile(rb"page,share,before\n"),
    CHANGES: re.compile(
        rb"(\xef\xbb\xbf)?source,target,action,share,before,gain"
        rb"(,weight)?(,choice)?(,anchor,reason(,sentence)?)?\n"
    ),
    INPUTS: re.compile(rb"PK\x03\x04.{26}" + SIGNATURE.encode(), re.DOTALL),
}


def stamped(text: str, mark: str = "#") -> bytes:
    """The text under a comment that holds its digest. `mark` starts a comment in its format."""
    body = text.encode(errors="replace")
    return _stamp_line(hashlib.sha256(body).hexdigest(), mark) + body


def _stamp_line(digest: str, mark: str) -> bytes:
    return f"{mark}{STAMP[1:]}{digest[:12]}\n".encode()


def is_unedited(path: Path, mark: str = "#") -> bool:
    """Whether the file starts with a stamp, and the rest is as it was then."""
    try:
        with path.open("rb") as file:
            first = file.readline(_HEAD_BYTES)
            if STAMP[1:].encode() not in first:
                return False
            return first == _stamp_line(hashlib.file_digest(file, "sha256").hexdigest(), mark)
    except OSError:
        return False


def is_report(head: bytes) -> bool:
    return bool(_HEADS[REPORT].match(head[:_HEAD_BYTES]))


def is_own_picture(path: Path) -> bool:
    return SIGNATURE.encode() in path.read_bytes()


def checksums(folder: Path) -> bytes:
    """For a folder that holds nothing but a new result."""
    return stamped("".join(f"{_digest(file)}  {file.name}\n" for file in sorted(folder.iterdir())))


def own_files(folder: Path) -> set[str]:
    """The names of the files here that are still as a result left them."""
    paths = (folder / name for name in RESULT_FILES)
    present = [path.name for path in paths if path.is_file() and not path.is_symlink()]
    own = {name for name in (PROBLEM, CHECKSUMS) if name in present and is_unedited(folder / name)}
    others = [name for name in present if name not in (PROBLEM, CHECKSUMS)]
    if CHECKSUMS not in own:
        return own | _known_by_form(folder, others)
    listed = _CHECKSUM.findall((folder / CHECKSUMS).read_text("utf-8"))
    digests = {name: digest for digest, name in listed}
    return own | {name for name in others if digests.get(name) == _digest(folder / name)}


def _known_by_form(folder: Path, names: list[str]) -> set[str]:
    """Results of formats 1 and 2 have no checksums, and a copy of a folder may have lost them."""
    try:
        record = json.loads((folder / RESULT).read_bytes()) if RESULT in names else {}
    except (ValueError, RecursionError):
        return set()
    if not isinstance(record, dict) or record.get("program") != PROGRAM:
        return set()
    own = {RESULT}
    for name in _HEADS.keys() & names:
        with (folder / name).open("rb") as file:
            if _HEADS[name].match(file.read(_HEAD_BYTES)):
                own.add(name)
    if CHANGES in own and not _lists_only_changes(folder / CHANGES, record.get("changes")):
        own.remove(CHANGES)
    return own


def _lists_only_changes(path: Path, count: object) -> bool:
    """Whether no row has come or gone, and no remark stands in or beside the numbers."""
    import polars as pl

    numbers = dict.fromkeys(("share", "before", "gain"), pl.Float64)
    try:
        return len(pl.read_csv(path, infer_schema=False).cast(numbers)) == count  # type: ignore[arg-type]
    except pl.exceptions.PolarsError:
        return False


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
