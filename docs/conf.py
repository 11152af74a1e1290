"""The manual as a site, for `make docs`. It loads nothing from the network."""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx import addnodes

import pr_models

project = "pr-models"
release = pr_models.__version__
html_title = f"{project} {release}"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # they would curl the quotes of option values in docstrings

default_role = "literal"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_attr_annotations = False
toc_object_entries_show_parents = "all"

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_show_sourcelink = False
html_math_renderer = "mathml"


def _inline_formula(writer: Any, node: nodes.math) -> None:
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _displayed_formula(writer: Any, node: nodes.math_block) -> None:
    writer.body.append(f'<div class="formula">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def _signature(
    _app: Any, kind: str, name: str, _object: Any, _options: Any, signature: str | None, _: Any
) -> tuple[str, None] | None:
    """Users get results from the library and never make them, so their arguments are no help."""
    if kind != "class" or signature is None:
        return None
    if name == "pr_models.Solution" or name.count(".") > 2:
        return "", None
    return signature.replace("constraints=<factory>", "constraints={}"), None


def _unlink_sources(_app: Any, page: nodes.document) -> None:
    """The README links to source files, which the site does not hold."""
    for link in list(page.findall(addnodes.pending_xref)):
        if link["reftarget"].startswith("pr_models/"):
            link.replace_self(link.children)


def setup(app: Any) -> None:
    # Browsers typeset MathML themselves, where MathJax would be fetched from another site.
    app.add_html_math_renderer("mathml", (_inline_formula, None), (_displayed_formula, None))
    app.connect("autodoc-process-signature", _signature)
    app.connect("doctree-read", _unlink_sources)
