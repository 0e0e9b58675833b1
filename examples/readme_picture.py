"""Draw the README's picture: the law of the estimator and both intervals, for the Columbus data."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import exactsar as es


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="at a low resolution")
    default = Path(__file__).parents[1] / "docs" / "images"
    parser.add_argument("--output", metavar="DIR", type=Path, default=default)
    args = parser.parse_args()

    data, W = es.datasets.columbus()
    result = es.fit("CRIME ~ INC + HOVAL", data, W)
    X = data.assign(Intercept=1)[result.params.index]
    law = es.mle_distribution(W, 0.4, X=X, beta=result.params, sigma=result.sigma2**0.5)

    figure = Figure(figsize=(9.6, 3.3), layout="constrained")
    left, right = figure.subplots(1, 2)
    es.plots.density(law, breakpoints=False, ax=left)
    left.set_title("In Columbus the estimate tends to fall short…", loc="left")
    es.plots.pvalue_curve(result, ax=right)
    right.set_title("…so the exact 95% interval lies higher", loc="left")
    args.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.output / "columbus.png", dpi=40 if args.quick else 120)
    print(f"Wrote {args.output / 'columbus.png'}")


if __name__ == "__main__":
    main()
