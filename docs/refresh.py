"""Draw every picture of the manual again, from the code on its pages, and store the notebooks' outputs again."""

import os
import re
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib.pyplot as plt

import jaxevans as je
from jaxevans.support.packages import required

DOCS = Path(__file__).resolve().parent
PICTURES = DOCS / "pictures"


def draw_page(page):
    """Run the page's code as far as its last picture, and keep what it saves."""
    blocks = re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S)
    while blocks and "savefig" not in blocks[-1]:
        blocks.pop()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        exec("\n".join(blocks), {"__name__": "page"})
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, PICTURES)


def draw_gallery():
    gallery = (DOCS / "gallery.md").read_text(encoding="utf-8")
    for call, name in re.findall(r"^(je\.models\.(\w+)\(.*\))$", gallery, re.M):
        report = je.check_stability(eval(call))
        print(call, report.verdict)
        je.plot.summary(report)[0].figure.savefig(PICTURES / "gallery" / f"{name}.png", dpi=80)
        plt.close("all")


def run_notebook(file):
    nbformat = required("nbformat", "running a notebook")
    nbclient = required("nbclient", "running a notebook")
    required("ipykernel", "running a notebook")
    notebook = nbformat.read(file, 4)
    nbclient.NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute()
    nbformat.write(notebook, file)


if __name__ == "__main__":
    os.environ["JAXEVANS_PROGRESS"] = "0"
    plt.switch_backend("Agg")
    for page in [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]:
        draw_page(page)
    draw_gallery()
    for file in sorted(DOCS.parent.glob("notebooks/*.ipynb")):
        run_notebook(file)
