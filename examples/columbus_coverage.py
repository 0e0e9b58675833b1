"""How often the exact and Wald 95% intervals hold λ = 0.4, on the Columbus design."""

import math
import sys

from _shared import arguments, columbus, pool

import exactsar as es

LAM = 0.4


def main() -> None:
    args = arguments(__doc__)
    design, draws = columbus(), 300 if args.quick else 10_000
    with pool(args.jobs) as executor:
        study = es.coverage_study(lam=LAM, **design, draws=draws, executor=executor)
    print(study)

    # The law of the estimator shares no code with the fitter, so each checks the other.
    del design["model"]
    bias = es.mle_distribution(lam=LAM, **design).mean() - LAM
    print(f"\nBias from the exact law, with no simulation: {bias:.4f}")
    if abs(study.bias - bias) > 3.5 * study.bias_se:
        sys.exit("The simulated bias is not the exact one.")
    if abs(study.exact.rate - 0.95) > 3.5 * math.sqrt(0.95 * 0.05 / draws):
        sys.exit("The exact interval misses its level by more than simulation error.")


if __name__ == "__main__":
    main()
