"""The `problem.toml` of a result folder: a copy of the problem file."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pr_models.files.decoding import read_text
from pr_models.files.own_files import STAMP

_FOLDER_KEY = re.compile(r"\A((?:(?!\s*\[)[^\n]*\n)*?)\s*folder\s*=[^\n]*\n")


def copied(path: Path, base: Path, folder: Path) -> str:
    """A problem file whose paths start from `base`, made to work from another folder."""
    text = read_text(path)
    if text.startswith(STAMP):
        text = text.partition("\n")[2]
    return f"folder = {as_toml(path_from(folder, base))}\n" + _FOLDER_KEY.sub(r"\1", text, count=1)


def path_from(folder: Path, target: Path | str) -> str:
    """Relative if the two may well be moved together, and else absolute."""
    start, end = folder.resolve(), Path(target).resolve()
    is_near = start.parts[:2] == end.parts[:2]
    return Path(os.path.relpath(end, start)).as_posix() if is_near else end.as_posix()


def as_toml(value: Any) -> str:
    """TOML has JSON's texts, numbers and flags, but for one more character that it escapes."""
    if isinstance(value, Mapping):
        items = (
            f"{k if k.isidentifier() and k.isascii() else as_toml(k)} = {as_toml(v)}"
            for k, v in value.items()
        )
        return f"{{ {', '.join(items)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
