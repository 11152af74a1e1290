"""A Screaming Frog export beside Polars' parsing, and `related` beside reading the site."""

from functools import partial
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

import pr_models as pr
from benchmarks.data import Data
from benchmarks.measuring import (
    Job,
    Settings,
    apart,
    figure,
    peak_mib,
    timed,
)

COLUMNS = "input", "seconds", "time / baseline", "peak MiB"


def write_export(file: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    site = "https://www.example.org/catalogue/a-long-section-name/products/item-"
    source, target = (
        site + pl.Series(random.integers(rows // 20, size=rows)).cast(pl.String) for _ in range(2)
    )
    columns = {
        "Type": pl.Series(
            random.choice(["Hyperlink", "Image", "HTTP Redirect"], rows, p=[0.85, 0.1499, 0.0001])
        ),
        "Source": source,
        "Destination": target,
        "Size (Bytes)": pl.lit("0"),
        "Alt Text": pl.lit(""),
        "Anchor": pl.lit('Read\n"more" about this café, and about everything else that it sells'),
        "Status Code": pl.lit("200"),
        "Follow": pl.Series(random.choice(["true", "false"], rows, p=[0.95, 0.05])),
        "Target": pl.lit("_blank"),
        "Link Path": pl.lit("//body" + "/div[@class='wrapper']" * 9 + "/a"),
        "Link Position": pl.lit("Content"),
    }
    pl.select(**columns).write_csv(file, quote_style="always", include_bom=True)


def export(rows: int = 1_000_000) -> list[str]:
    with TemporaryDirectory() as folder:
        file = Path(folder, "all_inlinks.csv")
        apart(write_export, file, rows)
        seconds, memory = timed(partial(pr.read_graph, file))[0], peak_mib()
        parsing = timed(partial(pl.read_csv, file, infer_schema=False))[0]
    return [figure(seconds), figure(seconds / parsing), figure(memory)]


def write_copies(site: Path, folder: Path, pages: int) -> None:
    """Each copy's paragraphs get a word of their own, so that none is taken for a template's."""
    files = sorted(site.rglob("*.html"))
    for place in range(pages):
        copy, file = place // len(files), files[place % len(files)]
        text = file.read_text("utf-8").replace("</p>", f" copy{copy}</p>")
        for tag in ("</title>", "</h1>", "</h2>") if copy else ():
            text = text.replace(tag, f" copy{copy}{tag}", 1)
        path = folder / str(copy) / file.relative_to(site)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")


def related(data: Data, pages: int = 20_000) -> list[str]:
    site = data.site("postgresql-doc-15")
    files = Random(0).sample(sorted(site.rglob("*.html")), 20)
    targets = [f"0/{file.relative_to(site)}" for file in files]
    with TemporaryDirectory() as folder:
        write_copies(site, Path(folder), pages)
        reading, graph = timed(partial(pr.read_graph, folder))
        seconds = reading + timed(partial(pr.boost, graph, targets, related=True))[0]
    return [figure(seconds), figure(seconds / reading), figure(peak_mib())]


def rows(settings: Settings) -> dict[str, Job]:
    return {
        "a million rows of a crawl": export,
        "20,000 HTML pages, `related`": partial(related, settings.data),
    }
