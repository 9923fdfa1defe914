"""Finding the model that a command names: a built-in one, a problem file, or what a Python file defines."""

import codecs
import io
import linecache
import sys
import tokenize
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from .. import models
from ..errors import InputError, JaxEvansError
from ..profiles.profile import Subject
from ..support import arguments
from ..support.user_errors import explained, is_loose, place_of_error
from .problem_files import ProblemFile

MAX_BYTES = 1_000_000
MODULE = "jaxevans_model"
USUAL_NAMES = ("shock", "wave", "model")
MARKED_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

_folders: set[Path] = set()
"""Those from which model files have been loaded."""


def load_model(name: str) -> Callable[..., Any]:
    """From a built-in name, file.toml, file.py or file.py:name. It takes the parameters and returns the problem."""
    if name.lower().endswith(".toml"):
        return ProblemFile(Path(name), _text_of(Path(name)))
    file, colon, member = name.rpartition(":")
    if name.lower().endswith(".py"):
        file = name
        member = ""
    elif name.endswith(".m") or file.endswith((".m", ".ipynb")) or name.endswith(".ipynb"):
        raise InputError(f"{name} is not a Python file. Put the model in a file whose name ends with .py or .toml.")
    elif not colon:
        return getattr(models, arguments.choice("model", name, models.__all__))
    names = _run(Path(file))
    usable = [key for key, value in names.items() if callable(value) or isinstance(value, Subject)]
    found = names[arguments.choice("name", member, usable) if member else _only_model(file, names)]
    return (lambda: found) if isinstance(found, Subject) else found


def _only_model(file: str, names: dict[str, Any]) -> str:
    found = [
        key for key, value in names.items() if isinstance(value, Subject) or (key in USUAL_NAMES and callable(value))
    ]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{file} defines several models. Write {' or '.join(f'{file}:{key}' for key in found)}.")
    raise InputError(f"{file} defines no shock or wave. Name the function that returns one, as in {file}:my_shock.")


def guarded(source: str, work: Callable[[], Any]) -> Any:
    """Run a user's code, and report its failure with its place and without a traceback."""
    try:
        return work()
    except JaxEvansError as error:
        place = place_of_error(error, built_in=False)
        if place is None or place.file in str(error):
            raise
        raise type(error)(f"{place}: {error}") from error
    except SystemExit as error:
        raise InputError(f'{source} exits. Put its script under `if __name__ == "__main__":`.') from error
    except Exception as error:
        raise explained(error, source) from error


def _text_of(path: Path) -> str:
    if not path.is_file():
        raise InputError(f"there is no file {path}. Give the model as path/to/file.toml, or file.py:function.")
    if (size := path.stat().st_size) > MAX_BYTES:
        raise InputError(f"{path} has {size:,} bytes, beyond the limit of {MAX_BYTES:,}. Load data from another file.")
    return _decoded(path)


def _run(path: Path) -> dict[str, Any]:
    """The names that the file defines."""
    source = _text_of(path)
    file = str(path.resolve())
    linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
    _prepare_imports(Path(file).parent)
    module = sys.modules[MODULE] = ModuleType(MODULE)  # a dataclass looks for its module there
    module.__file__ = file
    try:
        guarded(str(path), lambda: exec(compile(source, file, "exec"), vars(module)))
    finally:
        del sys.modules[MODULE]  # so its functions are pickled by value
    return vars(module)


def _prepare_imports(folder: Path) -> None:
    """The file may import its neighbours. Those of an earlier command in this process are forgotten."""
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if name != "__main__" and isinstance(file, str) and Path(file).parent in _folders and is_loose(file):
            del sys.modules[name]
    _folders.add(folder)
    sys.path.insert(0, str(folder))
    # Cached bytecode would miss an edit made within the same second.
    sys.dont_write_bytecode = True


def _decoded(path: Path) -> str:
    data = path.read_bytes()
    encodings = [encoding for mark, encoding in MARKED_ENCODINGS.items() if data.startswith(mark)][:1]
    if not encodings and b"\0" in data:
        encodings = ["utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"]
    if not encodings:
        try:
            declared = tokenize.detect_encoding(io.BytesIO(data).readline)[0]
        except SyntaxError:
            declared = "utf-8-sig"
        encodings = [declared, "cp1252", "latin-1"]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path} is not a text file. Save it as UTF-8.")
