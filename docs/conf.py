"""Settings of the manual. `sphinx-build docs build/site` builds it, and neither that nor reading it needs a network."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import jaxevans

project = "jaxevans"
release = jaxevans.__version__
copyright = "The jaxevans developers"

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["**/.ipynb_checkpoints"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebooks hold their outputs, and the slow tests run them

default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_attr_annotations = False  # they would show the paths of private modules
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "jaxevans"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"


def mathml(latex, as_block):
    """With the spacing and the upright symbols that LaTeX would give."""
    text = tex2mathml(latex, as_block=as_block)
    text = re.sub(r"<mo[^>]*>([|/])</mo>", r'<mo lspace="0" rspace="0" stretchy="false">\1</mo>', text)
    text = text.replace("<mo>'</mo>", '<mo lspace="0.12em" rspace="0">&prime;</mo>')
    text = re.sub(r"<mo>&ApplyFunction;</mo>(?=\s*<mi)", '<mspace width="0.17em"></mspace>', text)
    text = re.sub(r"<mi[^>]*>([Δ∇])</mi>", r'<mi mathvariant="normal">\1</mi>', text)
    return re.sub(r"<mi[^>]*>(Re|Im)</mi>", r'<mo lspace="0" rspace="0.17em">\1</mo>', text)


def write_inline_math(writer, node):
    writer.body.append(mathml(node.astext(), as_block=False))
    raise nodes.SkipNode


def write_block_math(writer, node):
    writer.body.append(f'<div class="equation">{mathml(node.astext(), as_block=True)}</div>')
    raise nodes.SkipNode


def keep_bars_literal(app, what, name, obj, options, lines):
    """In a docstring, |lam| is a modulus. reStructuredText would take it for a substitution."""
    for index, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[index] = re.sub(r"\|", r"\\|", line)


def copy_notebooks(app):
    """Sphinx reads only its own folder. Git ignores the copies."""
    copies = Path(app.srcdir) / "notebooks"
    shutil.rmtree(copies, ignore_errors=True)
    copies.mkdir()
    for file in copies.parents[1].glob("notebooks/*.ipynb"):
        text = file.read_text(encoding="utf-8").replace("](../docs/", "](../")
        (copies / file.name).write_text(text, encoding="utf-8")


def setup(app):
    app.connect("builder-inited", copy_notebooks)
    # Browsers typeset MathML themselves, whereas Sphinx's default loads MathJax from the web.
    app.add_html_math_renderer("mathml", (write_inline_math, None), (write_block_math, None))
    app.connect("autodoc-process-docstring", keep_bars_literal)
