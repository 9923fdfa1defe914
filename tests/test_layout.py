import re
from pathlib import Path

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
    "models",
    "evans",
    "zeros",
    "stability",
    "sweeps",
]


def test_a_folder_imports_only_from_those_above_it():
    for index, layer in enumerate(LAYERS):
        text = "".join(file.read_text() for file in (ROOT / layer).rglob("*.py"))
        assert not set(re.findall(r"from \.{2,}(\w+)", text)) & {*LAYERS[index + 1 :], "plot", "cli"}
