"""How often the warning on codes for no data fires on clean columns, and misses planted codes.

Whole numbers with long tails are the hard case, since their largest value can be 99 or 999.
"""

import argparse

import numpy as np

from exactsar.design.doubtful_values import no_data_codes

SHAPES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "t(3)": lambda rng, n: rng.standard_t(3, n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "Pareto(1)": lambda rng, n: rng.pareto(1, n),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="20 columns of each shape")
    count, rng = 20 if parser.parse_args().quick else 2000, np.random.default_rng(0)
    print(f"{'Whole numbers':14}{'false alarms':>14}{'-9999 missed':>14}   of {count:,} columns")
    for name, draw in SHAPES.items():
        alarms = missed = 0
        for _ in range(count):
            values = np.round(10 ** rng.uniform(0, 2) * draw(rng, rng.choice([30, 100, 1000])))
            alarms += bool(no_data_codes(values))
            missed += -9999 not in no_data_codes(np.r_[values, -9999, -9999])
        print(f"{name:14}{alarms:14}{missed:14}")


if __name__ == "__main__":
    main()
