"""How often are verdicts right, and profiles found? On random problems, as they are and in random units and frames.

python benchmarks/verdicts.py [--seed 0] [--verdicts 500] [--waves 250] [--hostile 250] [--trains 200]
                              [--profiles 100]
"""

import argparse
import sys
import time
from collections import Counter
from itertools import cycle, islice
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "helpers"))
import jaxevans as je

import hostile_waves
import random_shocks
import random_waves
import trains
from trials import hostile_trial, tally, trial, wave_trial

KINDS = [(2, 0, 1), (2, 0, 2), (3, 0, 1), (2, 1, 2), (3, 1, 1), (3, 0, 2), (4, 0, 1), (3, 1, 2), (2, 1, 1), (4, 1, 1)]
"""The number of unknowns, of those without viscosity, and of dimensions."""
WAVE_KINDS = [
    (2, 0, 1, 0),
    (2, 0, 2, 0),
    (3, 1, 1, 0),
    (3, 0, 1, 1),
    (3, 0, 2, 0),
    (2, 1, 2, 0),
    (4, 0, 1, 0),
    (3, 1, 2, 1),
]
"""The same, and 1 for a pulse."""


def judge_verdicts(name, draws, kinds, trial, seed, count):
    rng = np.random.default_rng(seed)
    sources = [(draws([seed, *kind], *kind), kind) for kind in kinds]
    outcomes = []
    for index, (source, kind) in enumerate(islice(cycle(sources), count // 2)):
        p = next(source)
        started = time.monotonic()
        outcomes += trial(p, kind[2], rng)
        print(index, kind, f"{time.monotonic() - started:.1f} s", outcomes[-2:], flush=True)
    print(f"verdicts on {name}:", dict(tally(outcomes)))


def judge_hostile_waves(seed, count):
    """Every second one is disguised."""
    rng = np.random.default_rng([seed, 1])
    outcomes = []
    for index, (family, case) in enumerate(islice(hostile_waves.draws(seed), count)):
        started = time.monotonic()
        outcomes.append(hostile_trial(case, rng if index % 2 else None))
        print(index, family, f"{time.monotonic() - started:.1f} s", outcomes[-1], flush=True)
    print("verdicts on hostile waves:", dict(tally(outcomes)))


def judge_trains(seed, count):
    outcomes = []
    for index, case in enumerate(islice(trains.random_trains(seed), count)):
        outcomes.append(trains.judged(case))
        print(index, outcomes[-1], flush=True)
    print("verdicts on wave trains:", dict(Counter(own.split(":")[0] for own in outcomes)))


def count_profiles(name, sources, solve, count):
    seconds = []
    for source in islice(cycle(sources), count):
        started = time.monotonic()
        try:
            solve(next(source))
            seconds.append(time.monotonic() - started)
        except je.ProfileError:
            print(f"a refusal after {time.monotonic() - started:.0f} s")
    print(f"{name}: {len(seconds)} of {count} found without a guess, in a median of {np.median(seconds):.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--verdicts", type=int, default=500, help="on shocks")
    parser.add_argument("--waves", type=int, default=250)
    parser.add_argument("--hostile", type=int, default=250)
    parser.add_argument("--trains", type=int, default=200)
    parser.add_argument("--profiles", type=int, default=100)
    options = parser.parse_args()
    if options.profiles:
        kinds = [(n, hyperbolic) for n in (2, 3, 4) for hyperbolic in (0, 1)]
        shocks = [random_shocks.draws([options.seed, *kind], *kind) for kind in kinds[2:]]
        count_profiles("shocks", shocks, lambda p: je.solve_profile(random_shocks.shock(p)), options.profiles)
        fronts = [random_waves.draws([options.seed, *kind], *kind, 1, False) for kind in kinds]
        count_profiles(
            "fronts", fronts, lambda p: je.solve_profile(random_waves.at_rest(p), free="speed"), options.profiles
        )
    judge_verdicts("shocks", random_shocks.draws, KINDS, trial, options.seed, options.verdicts)
    judge_verdicts("waves", random_waves.draws, WAVE_KINDS, wave_trial, options.seed, options.waves)
    judge_hostile_waves(options.seed, options.hostile)
    judge_trains(options.seed, options.trains)
