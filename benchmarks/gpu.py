"""Check and time the CUDA kernels on this machine's GPU, in ten minutes and with no network.

Each step of gpu_steps.py runs in a process of its own, with a time limit. The JSON file is written after every step.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parent
FORMAT = 1
"""Of the JSON file."""
KEPT_LINES = 150
"""Of a step's other output."""


class Step(NamedTuple):
    function: str
    """In gpu_steps.py."""
    seconds: int
    tool: tuple[str, ...] = ()
    """One of NVIDIA's, to run it under."""


PROFILER = (
    *("ncu", "--clock-control", "none", "--kernel-name", "regex:^(split_modes|cross)$"),
    *("--launch-skip", "4"),  # those of the comparison with the CPU
    *("--section", "SpeedOfLight", "--section", "Occupancy", "--section", "LaunchStats"),
)
STEPS = {
    "launch": Step("launch", 50),
    "agreement": Step("agreement", 150),
    "speed": Step("speed", 110),
    "twin": Step("twin", 80),
    "diffrax": Step("with_diffrax", 80),
    "sanitizer": Step("ragged_slopes", 70, ("compute-sanitizer", "--error-exitcode", "1")),
    "profile": Step("one_scan", 60, PROFILER),
}
REHEARSAL_SLOWNESS = 20
"""A rehearsal may take this many times as long, on however slow a machine."""


class Target(NamedTuple):
    """For the largest scan on an H100. The figure is one row, or the ratio of two."""

    name: str
    rows: tuple[str, ...]
    bound: float
    is_upper_bound: bool


TARGETS = [
    Target("seconds in the kernels", ("all kernels of a value",), 0.16, True),
    Target("times the CPU on all cores", ("the CPU, a frequency", "the whole call, a frequency"), 5, False),
    Target("times the twin", ("the twin, a frequency", "the whole call, a frequency"), 4, False),
    Target("times vmap of diffrax", ("vmap of diffrax, a frequency", "the whole call, a frequency"), 50, False),
    Target("values for a slope", ("all kernels of a slope", "all kernels of a value"), 4, True),
]


def build_if_missing(folder, environment):
    """Without the compiled modules, this checkout is built into `folder` with the tools that are installed."""
    check = [sys.executable, "-c", "import jaxevans.native._launch"]
    if subprocess.run(check, cwd=HERE, env=environment, capture_output=True).returncode == 0:
        return
    print("Building jaxevans, which needs scikit-build-core, nanobind, CMake and a C++ compiler.", flush=True)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps", "--no-build-isolation"]
    built = subprocess.run([*pip, "--target", folder, HERE.parent])
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(folder), environment.get("PYTHONPATH")]))
    if built.returncode or subprocess.run(check, cwd=HERE, env=environment).returncode:
        sys.exit('The compiled modules could not be built. Run pip install ".[cuda13]" with GCC or Clang at hand.')


def run(step, is_rehearsal, environment):
    """Its rows so far are kept, however it ends."""
    tool = () if is_rehearsal else step.tool
    if tool and not shutil.which(tool[0]):
        return {"outcome": "skipped", "rows": [], "output": [f"{tool[0]} is not installed"]}
    command = [*tool, sys.executable, str(HERE / "gpu_steps.py"), step.function]
    limit = step.seconds * (REHEARSAL_SLOWNESS if is_rehearsal else 1)
    started = time.perf_counter()
    with tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as log:
        try:
            code = subprocess.run(command, env=environment, stdout=log, stderr=log, timeout=limit).returncode
            outcome = "failed" if code else "passed"
        except subprocess.TimeoutExpired:
            outcome = "out of time"
        log.seek(0)
        lines = log.read().splitlines()
    return {
        "outcome": outcome,
        "seconds": time.perf_counter() - started,
        "tool": list(tool),
        "rows": [json.loads(line) for line in lines if line.startswith('{"name"')],
        "output": [line for line in lines if not line.startswith('{"name"')][-KEPT_LINES:],
    }


def against_targets(steps):
    """Where a row is given for several sizes, the last is the largest."""
    values = {row["name"]: row["value"] for step in steps.values() for row in step["rows"]}
    results = []
    for target in TARGETS:
        if all(name in values for name in target.rows):
            figure = values[target.rows[0]] / (values[target.rows[1]] if target.rows[1:] else 1)
            is_met = figure <= target.bound if target.is_upper_bound else figure >= target.bound
            results.append({"name": target.name, "value": figure, "target": target.bound, "is_met": is_met})
    return results


def show(name, result):
    print(f"{name}: {result['outcome']}")
    for row in result["rows"]:
        size = f" ({row['frequencies']:,} frequencies)" if row["frequencies"] else ""
        print(f"  {row['name']}{size}: {row['value']:.3g} {row['unit']}".rstrip())
    print("".join(f"  | {line}\n" for line in result["output"]), end="", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("steps", nargs="*", help=f"some of: {', '.join(STEPS)} (default: all)")
    parser.add_argument("--rehearse", action="store_true", help="run every step at a small size, on the CPU")
    parser.add_argument("--out", type=Path, default=Path("gpu.json"), help="the file to write (default: gpu.json)")
    args = parser.parse_args()
    if unknown := set(args.steps) - set(STEPS):
        parser.error(f"there is no step {', '.join(unknown)}")
    if not args.out.parent.is_dir():
        parser.error(f"there is no folder {args.out.parent} for --out")

    report = {"format": FORMAT, "is_rehearsal": args.rehearse, "steps": {}, "targets": []}
    with tempfile.TemporaryDirectory() as folder:
        # The steps share what they compile. With an empty cache, the first of them times the compiling.
        environment = {"JAX_COMPILATION_CACHE_DIR": f"{folder}/cache"} | os.environ
        environment["JAXEVANS_BACKEND"] = "cuda_on_host" if args.rehearse else "cuda"
        environment |= {"JAX_PLATFORMS": "cpu"} if args.rehearse else {}
        build_if_missing(Path(folder, "site"), environment)
        for name in args.steps or STEPS:
            result = report["steps"][name] = run(STEPS[name], args.rehearse, environment)
            report["targets"] = against_targets(report["steps"])
            args.out.write_text(json.dumps(report, indent=1), encoding="utf-8")
            show(name, result)
            if name == "launch" and result["outcome"] != "passed":
                sys.exit("The kernels cannot be launched here. Without a GPU, pass --rehearse.")

    if args.rehearse:
        print("This was a rehearsal on the CPU: none of these times is a GPU's.")
    for target in [] if args.rehearse else report["targets"]:
        verdict = "met" if target["is_met"] else "missed"
        print(f"{target['value']:.3g} {target['name']}: the target of {target['target']} is {verdict}")
    sys.exit(any(step["outcome"] not in ("passed", "skipped") for step in report["steps"].values()))


if __name__ == "__main__":
    main()
