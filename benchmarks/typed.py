"""Each built-in model against the same equations as text: the time to parse, and that of a warm full verdict."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from workloads import timed

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "helpers"))
import jaxevans as je

from typed_models import MODELS, built_in, typed_twin

IMPORT = "import time; started = time.perf_counter(); import jax; print(time.perf_counter() - started)"
REPEATS = 5


def main():
    seconds = min(float(subprocess.check_output([sys.executable, "-c", IMPORT])) for _ in range(3))
    print(f"importing JAX: {1e3 * seconds:.0f} ms\n| Model | Parsing | Built in | Typed | Ratio |\n" + "|---" * 5 + "|")
    for name in sys.argv[1:] or MODELS:
        twin = typed_twin(name)
        typed = (twin().shock if hasattr(twin(), "shock") else twin()).system.typed
        unread = f"{typed.text}  # {name}"  # a text that has been read before is not parsed again
        _, parsing = timed(partial(je.System.parse, unread, typed.dim, typed.unknowns, typed.complex))
        builders = (lambda name=name: built_in(name), twin)
        times = [[timed(lambda own=own: je.check_stability(own()))[1] for own in builders] for _ in range(REPEATS)]
        old, new = map(min, zip(*times))
        print(f"| {name} | {1e3 * parsing:.0f} ms | {old:.2f} s | {new:.2f} s | {new / old:.2f} |", flush=True)


if __name__ == "__main__":
    main()
