"""Without a package, the work that needs it says so, and all other work goes on."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import jaxevans as je
from jaxevans.cli import main
from jaxevans.support.cache import cache_folder
from jaxevans.support.packages import required

ROOT = Path(__file__).parents[2]
SWEEP = ROOT / "tests" / "data" / "sweep_format_3"
PACKAGES = (
    *("cloudpickle", "distributed", "filelock", "h5netcdf", "h5py"),
    *("ipykernel", "nbclient", "nbformat", "platformdirs", "xarray"),
)
HIDE_ALL = f"import sys; sys.modules.update(dict.fromkeys({PACKAGES}))\n"
THREE_COMMANDS = """
from jaxevans.cli import main
sys.exit(main(["info"]) or main(["models"]) or main(["check", "burgers"]))
"""


def run(script, folder, **environment):
    """As a user would, who has set no cache for JAX."""
    inherited = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=folder, env=inherited | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_commands_run_without_any_of_them_and_keep_no_cache(tmp_path):
    output = run(HIDE_ALL + THREE_COMMANDS, tmp_path, XDG_CACHE_HOME=str(tmp_path))
    assert "verdict: stable" in output
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems may ignore XDG_CACHE_HOME")
def test_with_platformdirs_a_command_makes_the_cache_folder_and_fills_it(tmp_path):
    pytest.importorskip("platformdirs")
    run("import sys" + THREE_COMMANDS, tmp_path, XDG_CACHE_HOME=str(tmp_path / "new"))
    assert list((tmp_path / "new" / "jaxevans").iterdir())


@pytest.mark.slow
def test_the_tests_are_collected_without_any_of_them():
    # pytest would load a plugin of a hidden package, since that is still registered. addopts needs another plugin.
    script = HIDE_ALL + "import pytest; sys.exit(pytest.main(['--collect-only', '-q', '-o', 'addopts=']))"
    assert "tests/test_docs.py::" in run(script, ROOT, PYTEST_DISABLE_PLUGIN_AUTOLOAD="1")


def test_there_is_no_cache_folder_without_a_home_or_without_platformdirs(monkeypatch, tmp_path):
    pytest.importorskip("platformdirs")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    assert cache_folder().is_relative_to(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "expanduser", lambda path: path)
        assert cache_folder() is None
    monkeypatch.setitem(sys.modules, "platformdirs", None)
    assert cache_folder() is None


@pytest.mark.parametrize(
    ("package", "work"),
    [
        ("xarray", lambda: je.sweep(je.models.burgers, {"left": [1.0]}, "study")),
        ("xarray", lambda: je.load_sweep(SWEEP)),
        ("xarray", lambda: je.export_sweep(None, "results.csv")),
        ("xarray", lambda: je.plot.stability_map(None)),
        ("cloudpickle", lambda: pickle.dumps(je.models.burgers())),
    ],
)
def test_a_missing_package_is_named_before_anything_is_written(package, work, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(je.InputError, match=f"{package}, which is not installed.*`pip install {package}`") as caught:
        work()
    assert isinstance(caught.value, ModuleNotFoundError)
    assert list(tmp_path.iterdir()) == []


def test_a_scheduler_without_dask_is_refused(monkeypatch, tmp_path, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(["sweep", "burgers", "left=1:2:2", "--out", str(tmp_path), "--scheduler", "never-reached"]) == 2
    assert "`pip install distributed`" in capsys.readouterr().err


@pytest.mark.parametrize(("hidden", "other"), [("h5netcdf", "h5py"), ("h5py", "h5netcdf")])
def test_without_hdf5_only_netcdf_with_greek_names_is_lost(hidden, other, monkeypatch, tmp_path, capsys):
    pytest.importorskip("xarray")
    pytest.importorskip(other)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, hidden, None)
    je.export_sweep(je.load_sweep(SWEEP), "ascii.nc")
    assert Path("ascii.nc").read_bytes().startswith(b"CDF")

    Path("m.py").write_text("import jaxevans as je\nshock = lambda \u03bc: je.models.burgers(\u03bc)\n", "utf-8")
    assert main(["sweep", "m.py", "\u03bc=[1,2]", "--radius", "1", "--out", "study"]) == 3
    assert f"`pip install {hidden}`" in capsys.readouterr().err
    assert [file.name for file in Path("study").glob("*results*")] == ["results.csv"]


def test_a_package_that_lacks_one_of_its_own_is_not_called_missing(monkeypatch, tmp_path):
    (tmp_path / "half_installed.py").write_text("import its_absent_part\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(je.InputError, match=r"half_installed, which cannot be imported .*its_absent_part"):
        required("half_installed", "this work")
