"""Whether the exact interval holds the true λ in just those draws where the exact test accepts it.

The test is exact. The interval inverts it numerically, as the hull of the accepted values that it
finds. For the error model it does not look for separate pieces beside the ends of the space.
"""

from _shared import arguments, columbus, design_of, pool

import exactsar as es

# The true λ, as a share of the way from zero to the lower end (if negative) or the upper.
SHARES = (-0.99, -0.9, 0.4, 0.9, 0.99)


def main() -> None:
    args = arguments(__doc__)
    draws = 2 if args.quick else 250
    print(f"{draws} draws a row. The last two columns count the draws in which only one holds λ.")
    print(f"{'':<16}{'λ':>8}{'test':>8}{'interval':>10}{'test only':>11}{'interval only':>15}")
    with pool(args.jobs) as executor:
        for model in ("lag", "error"):
            eire = design_of("eire", "OWNCONS", "ROADACC", model=model)
            for name, design in {"Columbus": columbus(model), "Eire": eire}.items():
                low, high = design["weights"].parameter_space
                for seed, share in enumerate(SHARES):
                    lam = abs(share) * (low if share < 0 else high)
                    found = es.coverage_study(
                        lam=lam,
                        **design,
                        draws=draws,
                        exact="interval",
                        seed=seed,
                        executor=executor,
                    ).estimates
                    accepted = found["pvalue"].between(0.025, 0.975)
                    held = (found["exact_low"] <= lam) & (lam <= found["exact_high"])
                    print(
                        f"{f'{name}, {model}':<16}{lam:8.3f}{accepted.mean():8.1%}"
                        f"{held.mean():10.1%}{sum(accepted & ~held):11}{sum(held & ~accepted):15}",
                        flush=True,
                    )


if __name__ == "__main__":
    main()
