"""Engines lie below and kinds above: see docs/architecture.md."""

import ast
import re
from pathlib import Path

import pytest

import jaxevans as je

ROOT = Path(je.__file__).parent
LAYERS = [
    "support",
    "native",
    "numerics",
    "text",
    "subspaces",
    "equations",
    "profiles",
    "evans",
    "zeros",
    "stability",
    "branches",
    "kinds",
    "models",
    "sweeps",
    "plot",
    "cli",
]
KINDS = sorted(folder.parent.name for folder in (ROOT / "kinds").glob("*/__init__.py"))
PROTOCOLS = {"profiles.geometry", "evans.problem", "stability.rules", "branches.rules"}
"""A geometry names a kind's classes for every engine, so a lower layer may import these for the type checker."""

ASKS_FOR_THE_KIND = re.compile(
    r"""\.(is_wave|has_jump|period|steep|given_means|compressivity)\b
    | \.kind\ (==|!=|in|not\ in)\ \(?"(periodic|pulse|front|wall|lax|\w+compressive)"
    | isinstance\([^)]*\b(Shock|Wave|PeriodicWave|Wall|FiniteEnd|\w+Geometry)\b
    | (if|bool\()\ ?[\w.]*(curve|geometry)\.(jumps|has_translates)""",
    re.VERBOSE,
)


def imports_of(file):
    """Of the package's own modules: the dotted name of each, and whether only the type checker sees it."""
    tree = ast.parse(file.read_text(encoding="utf-8"))
    guarded = [node for node in tree.body if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"]
    for_types = {inner for node in guarded for inner in node.body}
    package = file.relative_to(ROOT).parts[:-1]
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level:
            above = package[: len(package) + 1 - node.level]
            for name in [node.module] if node.module else [alias.name for alias in node.names]:
                yield ".".join([*above, name]), node in for_types


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_from_those_before_it(layer):
    later = LAYERS[LAYERS.index(layer) + 1 :]
    wrong = [
        (file.name, module)
        for file in (ROOT / layer).rglob("*.py")
        for module, is_for_types in imports_of(file)
        if module.partition(".")[0] in later and not (is_for_types and module in PROTOCOLS)
    ]
    assert wrong == []


def test_every_folder_has_its_layer():
    assert {folder.parent.name for folder in ROOT.glob("*/__init__.py")} == set(LAYERS)


def test_sweeps_and_plots_know_no_kind_either():
    files = [file for layer in ("sweeps", "plot") for file in (ROOT / layer).rglob("*.py")]
    assert [file.name for file in files if any(module.startswith("kinds") for module, _ in imports_of(file))] == []


def test_at_most_ten_lines_outside_the_kinds_ask_for_the_kind():
    asking = [
        f"{file.relative_to(ROOT)}: {line.strip()}"
        for file in ROOT.rglob("*.py")
        if file.relative_to(ROOT).parts[0] != "kinds"
        for line in file.read_text(encoding="utf-8").splitlines()
        if ASKS_FOR_THE_KIND.search(line) and ">>>" not in line
    ]
    assert len(asking) <= 10, "\n".join(asking)


@pytest.mark.parametrize("kind", KINDS)
def test_a_kind_has_a_file_for_each_engine(kind):
    files = {file.name for file in (ROOT / "kinds" / kind).glob("*.py")}
    assert {"profile.py", "spectrum.py", "verdict.py", "branch.py"} <= files


def test_no_other_kind_knows_of_walls():
    others = [file for file in (ROOT / "kinds").rglob("*.py") if file.parent.name != "wall"]
    assert [file for file in others if any(module.startswith("kinds.wall") for module, _ in imports_of(file))] == []
