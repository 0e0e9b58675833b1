"""How much power the error model's exact test gives away, and the λ that it detects."""

import numpy as np
from _shared import arguments, columbus

import exactsar as es


def main() -> None:
    lams = np.linspace(0.05, 0.95, 3 if arguments(__doc__).quick else 19)
    study, families = columbus("error"), es.families
    designs = {
        "Columbus": (study["weights"], study["X"]),
        "Two groups each of 2, 5, 12": (families.groups([2, 5, 12], 2), "intercept"),
        "Five groups of 6": (families.groups([6], 5), "intercept"),
        "A 6 × 6 lattice": (families.lattice(6, 6), "intercept"),
    }
    print(f"{'Design':28} {'largest loss':>12} {'at λ':>5} {'detectable λ':>13}")
    for name, (W, X) in designs.items():
        exact, best = (es.power(W, lams, X=X, model="error", test=t) for t in ("exact", "envelope"))
        loss, nearest = best - exact, es.detectable(W, X=X, model="error")
        print(f"{name:28} {loss.max():12.4f} {lams[loss.argmax()]:5.2f} {nearest:13.4f}")


if __name__ == "__main__":
    main()
