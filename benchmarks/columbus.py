"""The Columbus fit against peers. Our weights are built anew each time, so nothing is cached."""

import exactsar as es
from benchmarks.harness import Row, require, seconds
from benchmarks.peers import has_r, spatialreg, spreg_job


def run():
    data, W = es.datasets.columbus()
    links = W.to_sparse()
    y, X = data["CRIME"].to_numpy(), data[["INC", "HOVAL"]].to_numpy()
    peer = spreg_job(y, X, links > 0, "full")

    def fit():
        result = es.fit("CRIME ~ INC + HOVAL", data, es.Weights(links))
        return result, result.std_errors

    def interval():
        return fit()[0].exact_interval()

    require(abs(fit()[0].lam - peer()) < 1e-6, "λ differs from spreg's")
    require(
        abs(interval().low - 0.1861414315) + abs(interval().high - 0.7080269525) < 1e-7, "interval"
    )
    plain, exact, theirs = seconds(fit, interval, peer)
    name = "spreg `ML_Lag`"
    rows = [
        Row(
            "Fit with standard errors, `columbus`",
            plain,
            name,
            theirs,
            "≤ 0.5",
            plain <= theirs / 2,
            "λ to 1e-6",
        ),
        Row(
            "Fit and exact interval, `columbus`",
            exact,
            name,
            theirs,
            "≤ 1.2",
            exact <= 1.2 * theirs,
            "ends to 1e-7",
        ),
    ]
    if has_r():
        time, lam, _ = spatialreg("CRIME ~ INC + HOVAL", data, links, 21, "eigen")
        require(abs(fit()[0].lam - lam) < 1e-6, "λ differs from spatialreg's")
        rows.append(Row(rows[1].work, exact, "spatialreg `lagsarlm`", time, "", None, "λ to 1e-6"))
    return rows
