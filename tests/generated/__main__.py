"""Score the default `fit` on generated systems: python -m tests.generated FIRST_SEED COUNT."""

import argparse

import numpy as np
import pandas as pd

from tests.generated import logs, scoring


def line(row):
    kind = f"{row['seed']:5} {row['family']:9}{row['error']:11}{'dirty' * row['dirty']:6}"
    figures = [f"{row[n]:7.2f} / {row[f'{n} coverage']:.2f}" for n in ("clean", "damaged")]
    each = [f"{row[name]:6.1f}" for name in logs.DAMAGE]
    return "".join([kind, *figures, "  |", *each, "  |", *(f"{z:6.1f}" for z in row["unknowns"])])


def summary(rows):
    table, lines = pd.DataFrame(rows), []
    for name in ("clean", "damaged", *logs.DAMAGE):
        ratio, honest = np.exp(np.log(table[name]).mean()), table[f"{name} coverage"] >= 0.8
        lines.append(f"{name:14} error ratio {ratio:.2f}, covers 0.8 on {honest.mean():.0%}")
    held = np.abs(np.concatenate(table.unknowns)) < 1.96
    return "\n".join([*lines, f"95% intervals hold {held.mean():.0%} of {len(held)} unknowns"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first_seed", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--method")
    given, rows = parser.parse_args(), []
    print("Error ratio / coverage, clean and damaged | ratio by damage | unknowns' standard scores")
    for seed in range(given.first_seed, given.first_seed + given.count):
        rows.append(scoring.scores(seed, scoring.fitted(seed, given.method)))
        print(line(rows[-1]), flush=True)
    print(summary(rows))
