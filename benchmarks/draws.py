"""Denoise scenes and detectors drawn at random, and list those that are harmed or left noisy."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import dask
import numpy as np
from harm import warned
from simulator import drawn_at_random


class Outcome(NamedTuple):
    """What became of one draw."""

    about: str
    gain: float
    lead: float
    harm: str
    is_warned: bool


def outcome(seed: int) -> Outcome:
    """Denoise one draw with no options."""
    about, shot, *_ = drawn_at_random(seed)
    with dask.config.set(num_workers=1):
        result, message = warned(shot.noisy, axes="TYX")
    scores = shot.gain_of(result), shot.lead_of(result), shot.harm(result)
    return Outcome(f"{seed}: {about}", *scores, bool(message))


def main() -> None:
    """Print each draw that failed, and a summary."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=20000, help="seed; lower ones were tuned on")
    parser.add_argument("--count", type=int, default=3000)
    args = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        draws = list(pool.map(outcome, range(args.first, args.first + args.count), chunksize=10))
    failures = {
        "are worse than their input": [each for each in draws if each.gain < -0.2],
        "lose or gain light": [each for each in draws if each.harm and each.gain >= -0.2],
        "are left noisy": [each for each in draws if each.lead < -3],
    }
    for title, failed in failures.items():
        told = sum(each.is_warned for each in failed)
        print(f"\n{len(failed)} ({len(failed) / len(draws):.1%}) {title}, {told} with a warning:")
        for each in failed:
            print(f"  {each.about}: gain {each.gain:+.1f}, lead {each.lead:+.1f} dB. {each.harm}")
    gains = [each.gain for each in draws]
    print(
        f"\nOf {len(draws)} draws, {sum(each.is_warned for each in draws)} get a warning. "
        f"The median gain is {np.median(gains):.1f} dB and the worst {min(gains):.1f} dB."
    )


if __name__ == "__main__":
    main()
