"""Every benchmark beside release 0.1.0, and the scan also beside SciPy, diffrax and STABLAB.

Each workload runs in a fresh process without a compilation cache, first here and then in the release.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import workloads

HERE = Path(__file__).parent
RELEASE_COMMIT = "e36e45f"
RELEASE_PACKAGE = "jaxevans_0_1_0"


def unpack_release(folder):
    """The release's package under another name, so that it can be imported beside this one."""
    archive = subprocess.run(["git", "archive", RELEASE_COMMIT, "jaxevans"], cwd=HERE.parent, capture_output=True)
    if archive.returncode:
        sys.exit(f"git cannot find commit {RELEASE_COMMIT}. Use a full clone, or pass --no-release.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    (folder / "jaxevans").rename(folder / RELEASE_PACKAGE)


def measure(folder, script, *words):
    """The rows that a script prints as JSON on its last line, by their names."""
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    environment["PYTHONPATH"] = str(folder)
    command = [sys.executable, str(HERE / script), *words]
    output = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout
    return {row["name"]: row for row in json.loads(output.splitlines()[-1])}


def shown(row):
    if row["unit"] != "s":
        return f"{row['value']:.3g} {row['unit']}".strip()
    factor, unit = next(pair for pair in ((1, "s"), (1e3, "ms"), (1e6, "µs")) if row["value"] * pair[0] >= 1)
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
    parser.add_argument("--no-release", action="store_true", help="leave out release 0.1.0")
    args = parser.parse_args()
    if unknown := set(args.names) - set(workloads.ALL):
        parser.error(f"there is no workload {', '.join(unknown)}")

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if not args.no_release:
            unpack_release(folder)
        print("| Workload | jaxevans | Release 0.1.0, or the baseline | Ratio | Errors |\n|---|---|---|---|---|")
        for workload in args.names or workloads.ALL:
            rows = measure(folder, "workloads.py", "jaxevans", workload)
            released = {} if args.no_release else measure(folder, "workloads.py", RELEASE_PACKAGE, workload)
            for label, row in rows.items():
                print_row(label, row, released.get(label))
            if workload == "scan" and not args.no_baselines:
                stablab = [args.stablab_python, args.stablab] if args.stablab else []
                for label, baseline in measure(folder, "baselines.py", *stablab).items():
                    print_row(label, rows[workloads.SCAN], baseline)


if __name__ == "__main__":
    main()
