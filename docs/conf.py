"""One site from README.md, docs/ and the notebooks' saved outputs. Build it with `make docs`.

The sources hold no Sphinx markup, so that they read as well on GitHub and in Jupyter. The tables of
contents and the API entries are added here, as each page is read.
"""

import json
import os
import pkgutil
import re
import shutil
from configparser import ConfigParser
from pathlib import Path

ROOT = Path(__file__).parents[1]
_settings = ConfigParser()
_settings.read(ROOT / "settings.ini", encoding="utf-8")

project = html_title = "particlerisk"
release = _settings["DEFAULT"]["version"]
root_doc = "README"
include_patterns = ["README.md", "docs/**", "nbs/**"]
exclude_patterns = ["**/.ipynb_checkpoints"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

nb_execution_mode = "off"
nb_merge_streams = True
myst_enable_extensions = ["dollarmath", "amsmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 3

default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["book.css"]
html_show_copyright = html_show_sourcelink = html_copy_source = False
mathjax_path = "https://cdn.jsdelivr.net/npm/mathjax@3.2.2/es5/tex-chtml.js"
# To read offline: npm install mathjax@3.2.2; make docs MATHJAX=node_modules/mathjax/es5
if os.environ.get("MATHJAX"):
    html_static_path.append(str(Path(ROOT, os.environ["MATHJAX"])))
    mathjax_path = "tex-chtml.js"

# Pages of docs/ in reading order. One that is not named here follows them.
MANUAL = [
    *("methods", "models", "portfolios", "loss-files", "fitting", "model-files", "command-line"),
    *("particles", "cluster", "accuracy", "benchmarks", "coming-from", "paper-map"),
    *("architecture", "api"),
]


def _toctree(entries, *options):
    lines = [":maxdepth: 1", *options, "", *entries]
    return "\n\n```{toctree}\n" + "\n".join(lines) + "\n```\n"


def _contents():
    """The sidebar: the tour and the tutorials, the manual, then the chapters."""
    pages = {path.stem for path in ROOT.glob("docs/*.md")}
    manual = [name for name in MANUAL if name in pages] + sorted(pages.difference(MANUAL))
    chapters = sorted(path.parent.name for path in ROOT.glob("nbs/[0-9]*/README.md"))
    parts = {
        "Start here": ["A tour <nbs/index>", "nbs/tutorials/README"],
        "Manual": [f"docs/{name}" for name in manual],
        "The notebooks": [f"nbs/{name}/README" for name in chapters],
    }
    return "".join(_toctree(part, ":hidden:", f":caption: {key}") for key, part in parts.items())


def _without_directives(text):
    """A notebook without nbdev's `#|` lines, or the cells that hold nothing else."""
    notebook, kept = json.loads(text), []
    for cell in notebook["cells"]:
        source = "".join(cell["source"])
        cell["source"] = re.sub(r"(?m)^#\|.*\n?", "", source)
        if re.search(r"(?m)^#\| *export", source):
            cell["metadata"]["tags"] = ["exported"]
        if cell["source"].strip() and not re.search(r"(?m)^#\| *hide\b", source):
            kept.append(cell)
    return json.dumps({**notebook, "cells": kept})


def _with_api_entries(text):
    """Link each name in a table's first column to its docstring, which follows the table."""

    def expand(table):
        rows, entries = [], []
        for row in table[0].splitlines():
            _, first, rest = row.split("|", 2)
            for short in re.findall(r"`([\w.]+)`", first):
                name = "particlerisk." + short.removeprefix("pr.")
                entries.append(_entry(name))
                first = first.replace(f"`{short}`", f"{{py:obj}}`{short} <{name}>`")
            rows.append(f"|{first}|{rest}")
        return "\n".join([*rows, "", "```{eval-rst}", *entries, "```", ""])

    return re.sub(r"(?m)(^\|.*\n)+", expand, text)


def _entry(name):
    if not isinstance(pkgutil.resolve_name(name), type):
        return f".. autofunction:: {name}\n"
    return f".. autoclass:: {name}\n   :members:\n   :no-inherited-members:\n"


def _read(app, docname, source):
    path, text = Path(app.env.doc2path(docname)), source[0]

    def folder_link(link):
        folder = path.parent / link[1]
        if (folder / "README.md").is_file():
            return f"]({link[1].rstrip('/')}/README.md)"
        return link[0]

    text = re.sub(r"\]\(([\w./-]+)\)", folder_link, text)
    if path.suffix == ".ipynb":
        text = _without_directives(text)
    elif docname == root_doc:
        text += _contents()
    elif docname == "docs/api":
        text = _with_api_entries(text)
    elif re.fullmatch(r"nbs/\w+/README", docname):
        text += _toctree(["*"], ":glob:")
    source[0] = text


def _public_signature(app, what, name, thing, options, signature, returns):
    """Leave out the private fields of result classes."""
    return re.sub(r", _\w+(=[^,)]*)?", "", signature or "") or None, None


def _generated_pages(app, env, added, changed, removed):
    """Contents and docstrings can change while their pages do not."""
    return [name for name in env.found_docs if name.endswith(("README", "/api"))]


def _front_page(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", _read)
    app.connect("autodoc-process-signature", _public_signature)
    app.connect("env-get-outdated", _generated_pages)
    app.connect("build-finished", _front_page)
