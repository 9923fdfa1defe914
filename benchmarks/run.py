"""Every benchmark beside the last release, and the scan also beside SciPy, diffrax and STABLAB.

Each workload runs in a fresh process without a compilation cache, first here and then in the release.
"""

import argparse
import compileall
import io
import json
import os
import site
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import workloads

HERE = Path(__file__).parent
RELEASE_COMMIT = "ded49df"


def install_release(folder):
    """With its own compiled extension. Returns the place to import it from."""
    archive = subprocess.run(["git", "archive", RELEASE_COMMIT], cwd=HERE.parent, capture_output=True)
    if archive.returncode:
        sys.exit(f"git cannot find commit {RELEASE_COMMIT}. Use a full clone, or pass --no-release.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "source", filter="data")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
    subprocess.run([*pip, "--target", folder / "site", folder / "source"], check=True)
    return folder / "site"


def measure(script, *words, release=None):
    """The rows that a script prints as JSON on its last line, by their names."""
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    command = [sys.executable, str(HERE / script), *words]
    if release:
        # Without -S, an editable installation of this checkout would come first.
        command.insert(1, "-S")
        environment["PYTHONPATH"] = os.pathsep.join([str(release), *site.getsitepackages()])
    output = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout
    return {row["name"]: row for row in json.loads(output.splitlines()[-1])}


def shown(row):
    if row["unit"] != "s":
        return f"{row['value']:.3g} {row['unit']}".strip()
    factor, unit = next((pair for pair in ((1, "s"), (1e3, "ms")) if row["value"] * pair[0] >= 1), (1e6, "µs"))
    return f"{row['value'] * factor:.3g} {unit}"


def print_row(name, row, other):
    errors = ", ".join(f"{own['error']:.0e}" for own in (row, other) if own and own["error"] is not None)
    ratio = f"{other['value'] / row['value']:,.1f}" if other and row["unit"] == "s" else ""
    print(f"| {name} | {shown(row)} | {shown(other) if other else ''} | {ratio} | {errors} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of: {', '.join(workloads.ALL)} (default: all)")
    parser.add_argument("--stablab", metavar="CHECKOUT", help="a checkout of stablab_python")
    parser.add_argument("--stablab-python", default="python", help="an interpreter with NumPy 1.13 and SciPy 1.0")
    parser.add_argument("--no-baselines", action="store_true", help="leave out SciPy, diffrax and STABLAB")
    parser.add_argument("--no-release", action="store_true", help="leave out the last release")
    args = parser.parse_args()
    if unknown := set(args.names) - set(workloads.ALL):
        parser.error(f"there is no workload {', '.join(unknown)}")

    compileall.compile_dir(HERE.parent / "jaxevans", quiet=1)  # as pip does for the release
    with tempfile.TemporaryDirectory() as name:
        release = None if args.no_release else install_release(Path(name))
        print("| Workload | jaxevans | The last release, or the baseline | Ratio | Errors |\n|---|---|---|---|---|")
        for workload in args.names or workloads.ALL:
            rows = measure("workloads.py", workload)
            released = measure("workloads.py", workload, release=release) if release else {}
            for label, row in rows.items():
                print_row(label, row, released.get(label))
            if workload == "scan" and not args.no_baselines:
                stablab = [args.stablab_python, args.stablab] if args.stablab else []
                for label, baseline in measure("baselines.py", *stablab).items():
                    print_row(label, rows[workloads.SCAN], baseline)


if __name__ == "__main__":
    main()
