"""Denoise scenes and detectors drawn at random, and list those that come out worse."""

import argparse
from concurrent.futures import ProcessPoolExecutor

import dask
import numpy as np
from harm import warned
from specimens import drawn_at_random


def outcome(seed: int) -> tuple[float, str, bool]:
    """Give one draw's gain, a line on any harm, and whether the user was warned."""
    about, shot = drawn_at_random(seed)
    with dask.config.set(num_workers=1):
        result, message = warned(shot.noisy)
    harm = shot.harm(result)
    line = f"{seed}: {harm}{', with a warning' * bool(message)}; {about}"
    return shot.gain_of(result), line * bool(harm), bool(message)


def main() -> None:
    """Print each harmed draw, and a summary."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=10000, help="seed; lower ones were tuned on")
    parser.add_argument("--count", type=int, default=3000)
    args = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        found = pool.map(outcome, range(args.first, args.first + args.count), chunksize=10)
        gains, lines, warnings = zip(*found, strict=True)
    print(*(harmed := list(filter(None, lines))), sep="\n")
    worse = np.count_nonzero(np.less(gains, -0.2))
    print(
        f"\nOf {args.count} draws, {worse} are worse than their input, {len(harmed) - worse} more "
        f"lose or gain light, and {sum(warnings)} get a warning. "
        f"The median gain is {np.median(gains):.1f} dB and the worst {min(gains):.1f} dB."
    )


if __name__ == "__main__":
    main()
