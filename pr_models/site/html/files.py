"""The files of a built site, and which of them are its pages."""

import os
import re
from collections import deque
from pathlib import Path

from pr_models.errors import InputError
from pr_models.files.decoding import read_bytes
from pr_models.files.own_files import REPORT, is_report
from pr_models.io.graphs.assembly import ReadReport

_SUFFIXES = (".html", ".htm", ".xhtml")
_FOREIGN_FOLDERS = ("node_modules", "__MACOSX")
#: Templates, backups, sources and data may start like a page, but are not served as one.
_NO_PAGE = re.compile(
    r"(?i)(~|\.(txt|md|rst|tmpl|tpl|j2|jinja2?|hbs|mustache|njk|liquid|twig|erb|ejs|vue|svelte"
    r"|astro|in|inc|bak|orig|old|swp|xml|xslt?|svg|m?js|jsx|tsx?|json|css|png|jpe?g|gif|webp))$"
)
MARKDOWN_SUFFIXES = (".md", ".markdown", ".mdx")
#: By the file of its settings, the command of each site generator and the folder that it writes.
_GENERATORS = {
    r"mkdocs\.ya?ml": ("mkdocs build", "site"),
    r"_config\.(ya?ml|toml)": ("jekyll build", "_site"),
    r"book\.toml": ("mdbook build", "book"),
    r"docusaurus\.config\.[jt]s": ("npm run build", "build"),
    r"(config/_default/)?hugo\.\w+|config/_default/config\.\w+|archetypes/.*": ("hugo", "public"),
}
_HEAD_BYTES = 4096
_STARTS_AS_HTML = re.compile(
    rb"(?is)(\xef\xbb\xbf)?(\s|<\?xml.*?>|<!--.*?-->)*+<(!doctype\s+html|html|head|body|title"
    rb"|meta|link|script|style|div|table|h1|p|a)[\s>]"
)


def pages_among(paths: dict[str, Path], report: ReadReport) -> list[str]:
    """A site's sources are refused. Their HTML files are templates, or have front matter."""
    pages = sorted(name for name, path in paths.items() if _is_page(path, report))
    home = paths.get("index.html")
    if home and not read_bytes(home).startswith(b"---"):
        return pages
    advice = (
        "holds the sources of a site, not its pages. Build it with {}, and give the folder {}. "
        "To get links for the sources, add --markdown with this folder to suggest."
    )
    for settings, (command, output) in _GENERATORS.items():
        if any(re.fullmatch(settings, name) for name in paths):
            raise InputError(advice.format(f"`{command}`", f'"{output}" that it writes'))
    if pages:
        return pages
    if any(name.endswith(MARKDOWN_SUFFIXES) for name in paths):
        raise InputError(advice.format("its generator, such as `hugo`", "of HTML files"))
    raise InputError("holds no HTML file: give the folder of the built site.")


def site_files(folder: Path, report: ReadReport) -> tuple[dict[str, Path], dict[str, str]]:
    """The files by their paths in the folder, and the `aliases` of a `Folder`.

    Each folder is read once: under its own name if it lies in the site, else by a link to it.
    """
    paths, aliases = {}, {}
    top = Path(os.path.realpath(folder))
    entered: dict[Path, str] = {}
    skipped = []
    folders = deque([(folder.absolute(), "")])
    while folders:
        path, prefix = folders.popleft()
        real = Path(os.path.realpath(path))
        if real in entered:
            aliases[prefix] = entered[real]
            continue
        if real in top.parents:
            skipped.append(prefix)
            continue
        entered[real] = prefix
        for entry in _entries(path, prefix, report):
            name = prefix + os.fsencode(entry.name).decode(errors="replace")
            if not os.path.isdir(entry):
                if os.path.isfile(entry) and not entry.name.startswith("._"):
                    paths[name] = entry
            elif entry.name.startswith(".") or entry.name in _FOREIGN_FOLDERS:
                skipped.append(name + "/")
            elif entry.is_symlink():
                folders.append((entry, name + "/"))  # after all real folders
            else:
                folders.appendleft((entry, name + "/"))
    report.leave_out("folder", [f'"{name}"' for name in sorted(skipped)])
    return paths, aliases


def _entries(folder: Path, prefix: str, report: ReadReport) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError as error:
        if not prefix:
            raise InputError(f"cannot be read: {error.strerror}.") from None
        report.remarks.append(
            f'The folder "{prefix}" cannot be read ({error.strerror}), so its pages are missing.'
        )
        return []


def _is_page(path: Path, report: ReadReport) -> bool:
    """By its suffix, or by its content, since wget saves a page under the name in its address."""
    has_suffix = path.name.lower().endswith(_SUFFIXES)
    if has_suffix and path.name != REPORT:
        return True
    if _NO_PAGE.search(path.name.partition("?")[0]):
        return False
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        report.remarks.append(f'"{path.name}" cannot be read ({error.strerror}).')
        return False
    return not is_report(head) and (has_suffix or bool(_STARTS_AS_HTML.match(head)))
