"""Every block of code in the manual runs, and prints what the `text` block after it shows."""

import doctest
import io
import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import jaxevans as je

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
SLOW_PAGES = ("branches.md", "gradients.md", "sweeps.md")
DIRECTIVES = ("{toctree}", "{eval-rst}")


def blocks_of(page):
    """Pairs of a language and its text."""
    blocks = re.findall(r"^```(\S*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)
    return [(language, text) for language, text in blocks if language not in DIRECTIVES]


def skip_without_packages_for(code):
    if re.search(r"je\.sweep\(|jaxevans sweep", code):
        pytest.importorskip("xarray")
    if "from distributed" in code:
        pytest.importorskip("distributed")


def run_python(code, names):
    """What it prints. An error of ours is printed too, and only a `text` block may expect one."""
    if file := re.match(r"# (\w+\.py)\n", code):
        Path(file[1]).write_text(code)
    with redirect_stdout(io.StringIO()) as output:
        try:
            exec(compile(code, "example.py", "exec"), names)
        except je.JaxEvansError as error:
            return f"{type(error).__name__}: {error}\n", error
    return output.getvalue(), None


def run_shell(code):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["bash", "-e", "-c", code], env=os.environ | {"PATH": path}, check=True)


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] * (page.name in SLOW_PAGES)) for page in PAGES if blocks_of(page)],
    ids=lambda page: page.name,
)
def test_the_code_of_a_page_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    blocks = blocks_of(page)
    skip_without_packages_for("".join(code for _, code in blocks))
    for (language, code), (next_language, shown) in zip(blocks, [*blocks[1:], (None, None)]):
        assert language in ("python", "sh", "text", "toml")
        if language == "toml":
            Path(code.split()[1]).write_text(code)
        if language == "sh" and page != README:  # the README's commands install, and have a test of their own
            run_shell(code)
        if language == "python":
            printed, error = run_python(code, names)
            if next_language == "text":
                flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
                assert doctest.OutputChecker().check_output(shown, printed, flags), printed
            elif error:
                raise error
    plt.close("all")


@pytest.mark.slow
def test_the_commands_of_the_readme_work_in_a_fresh_copy(tmp_path, monkeypatch):
    shutil.copytree(ROOT, tmp_path / "copy", ignore=shutil.ignore_patterns(".*", "build", "__pycache__"))
    monkeypatch.chdir(tmp_path / "copy")
    monkeypatch.setenv("PYTEST_ADDOPTS", "--collect-only")  # or the tests would run themselves
    for language, code in blocks_of(README):
        if language == "sh":
            run_shell(code)
    assert Path("shock.png").exists()
    assert Path("build/site/index.html").exists()


@pytest.mark.parametrize("page", PAGES[:2], ids=lambda page: page.name)
def test_the_links_of_a_page_outside_the_site_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https:)(.*?)\)", page.read_text(encoding="utf-8"))
    assert targets
    assert [target for target in targets if not (ROOT / target).exists()] == []


def test_every_public_name_has_its_page_and_every_model_its_picture():
    api = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/api/*.md"))
    assert set(je.__all__) - set(re.findall(r":: jaxevans\.(\w+)", api)) == {"__version__"}
    assert {picture.stem for picture in ROOT.glob("docs/pictures/gallery/*")} == set(je.models.__all__)


def has_picture(notebook):
    outputs = [output for cell in notebook["cells"] for output in cell.get("outputs", [])]
    return any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("file", NOTEBOOKS, ids=lambda file: file.name)
def test_a_notebook_holds_its_outputs(file):
    assert has_picture(json.loads(file.read_text(encoding="utf-8")))


@pytest.mark.slow
@pytest.mark.parametrize("file", NOTEBOOKS, ids=lambda file: file.name)
def test_a_notebook_runs_and_draws(file, monkeypatch):
    nbformat = pytest.importorskip("nbformat")
    nbclient = pytest.importorskip("nbclient")
    pytest.importorskip("ipykernel")
    skip_without_packages_for(file.read_text(encoding="utf-8"))
    monkeypatch.delenv("MPLBACKEND")
    assert has_picture(nbclient.NotebookClient(nbformat.read(file, 4), timeout=1200).execute())
