"""The C++ keeps to C++17. If a compiler refuses it, pip installs without the extension, and all is ten times slower."""

import re
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest

SOURCES = Path(__file__).parents[2] / "jaxevans" / "native" / "src"
STRUCTURED_BINDING = re.compile(r"\bauto\s*&*\s*\[([\w\s,]+)\]")
LAMBDA_THAT_CAPTURES = re.compile(r"[(,=\s]\[[&=\w][^\]]*\]\s*(\([^{]*)?\{")
COMPILERS = ("clang++-14", "clang++-15", "clang++")


def rest_of_block(code):
    """Up to the brace that closes the block in which the code begins."""
    depth = 0
    for place, character in enumerate(code):
        depth += (character == "{") - (character == "}")
        if depth < 0:
            return code[:place]
    return code


def captured_bindings(code):
    code = re.sub(r'"[^"\n]*"|//.*', "", code)
    captured = set()
    for binding in STRUCTURED_BINDING.finditer(code):
        names = set(re.findall(r"\w+", binding[1]))
        scope = rest_of_block(code[binding.end() :])
        for head in LAMBDA_THAT_CAPTURES.finditer(scope):
            body = rest_of_block(scope[head.end() :])
            captured |= names & set(re.findall(r"(?<![.\w])\w+", body))
    return captured


def test_no_lambda_captures_a_structured_binding():
    """GCC allows that without a warning, so a build with it shows nothing."""
    assert captured_bindings("{ const auto& [a, b] = pair; run([&](int c) { use(a, c.b); }); use(b); }") == {"a"}
    captured = {file.name: captured_bindings(file.read_text(encoding="utf-8")) for file in SOURCES.iterdir()}
    assert "module.cpp" in captured
    assert {name: own for name, own in captured.items() if own} == {}


@pytest.mark.slow
@pytest.mark.parametrize("lanes", [2, 4, 8])
def test_clang_takes_the_sources_as_strict_cpp17(lanes):
    nanobind = pytest.importorskip("nanobind")
    compiler = next(filter(shutil.which, COMPILERS), None)
    if compiler is None:
        pytest.skip("Clang is not installed")
    checks = ["-std=c++17", "-fsyntax-only", "-Wall", "-Wextra", "-Werror"]
    headers = ["-isystem", sysconfig.get_path("include"), "-isystem", nanobind.include_dir()]
    definitions = ["-DJAXEVANS_MODULE=_kernels", f"-DJAXEVANS_LANES={lanes}"]
    command = [compiler, *checks, *headers, *definitions, SOURCES / "module.cpp"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
