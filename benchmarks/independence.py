"""How often the tests report an edge that is not there, and how often they find one that is.

Every design has the graph m -> z, m -> t, z -> t, m -> y, t -> y, so z and y are independent given
m and t, and the one test of `missing_edges` should reject in 5% of the runs. For the power, z gets
a small effect on y. "Classical" is the F test with no sandwich and no products with the modifier.

    python -m benchmarks.independence
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.runner import grid, parser, run_cases
from dowhy_graphbounds.data.table import Table
from dowhy_graphbounds.data.within import Factors
from dowhy_graphbounds.graphs.adjustment.rule import Rule
from dowhy_graphbounds.independence.f_tests import independence_test
from dowhy_graphbounds.independence.measure import measure

M, Z, T, Y = range(4)
PARENTS = (0, 1 << M, (1 << M) | (1 << Z), (1 << M) | (1 << T))
DESIGNS = (
    *("normal", "binary", "rare events", "unequal variances", "skewed", "category", "modifier"),
    *("weights", "clusters", "10 clusters", "panel", "logistic"),
)


def draw(design: str, rows: int, effect: float, rng: np.random.Generator) -> pd.DataFrame:
    """Return one study, in which z moves y by ``effect`` times the spread of its noise."""
    noise, unit = rng.normal(size=(4, rows)), np.arange(rows) // 10
    if design in ("binary", "rare events"):
        u, rate = rng.random((4, rows)), 0.45 if design == "binary" else 0.05
        m = 1 * (u[M] < 0.1)
        z = 1 * (u[Z] < 0.02 + rate * m)
        t = 1 * (u[T] < 0.3 + 0.2 * m + 0.2 * z)
        y = 1 * (u[Y] < 0.01 + rate * m + 0.02 * t + effect * z)
        return pd.DataFrame({"m": m, "z": z, "t": t, "y": y})
    if design in ("unequal variances", "weights"):
        noise[1:] *= np.exp(0.4 * noise[M])
    elif design == "skewed":
        noise[1:] = (np.exp(0.8 * noise[1:]) - np.exp(0.32)) * np.exp(0.3 * noise[M])
    elif design == "clusters":
        noise += rng.normal(size=(4, rows))[:, unit]
    elif design == "10 clusters":
        unit = np.arange(rows) % 10
        noise += 0.3 * rng.normal(size=(4, 10))[:, unit]
    elif design == "panel":  # a random walk within each unit, from a level of its own
        noise = noise.reshape(4, -1, 10).cumsum(axis=2).reshape(4, rows) / 2
    m = noise[M]
    z = 0.5 * m + noise[Z]
    t = 1 * (m + z + noise[T] > 1)
    y = t + m + effect * z + noise[Y]
    if design == "modifier":
        y += 2 * t * m
    elif design == "logistic":
        y = 1 * (y - noise[Y] + rng.logistic(size=rows) > 1)
    elif design == "category":
        z = pd.Categorical(np.digitize(z, [-2, -1, 0, 1, 2]))
        y += noise[Y] * (m > 1)
    weights = rng.lognormal(0.3 * m, 0.5)
    return pd.DataFrame({"m": m, "z": z, "t": t, "y": y, "unit": unit, "w": weights})


def rejections(design: str, rows: int, effect: float, runs: int) -> dict[str, float]:
    found = []
    for seed in range(runs):
        data = draw(design, rows, effect, np.random.default_rng([18, seed]))
        table = Table.prepare(
            data,
            "mzty",
            treatments=["t"],
            outcomes=["y"],
            weights="w" if design == "weights" else None,
            cluster="unit" if design in ("clusters", "10 clusters", "panel") else None,
        )
        if design == "panel":
            table = replace(table, fixed_effects=Factors(("unit",), (data.unit.to_numpy(),)))
        rule = Rule(1 << T, Y, modifiers=1 << M if design == "modifier" else 0)
        robust = measure(table, list("mzty"), False, rule, PARENTS)
        classical = replace(robust, sandwich=None, interactions=())
        tests = (independence_test(each, Y, 1 << Z, PARENTS[Y]) for each in (classical, robust))
        found.append([p_value < 0.05 for p_value, _ in tests])
    return dict(zip(("classical", "robust"), np.mean(found, axis=0), strict=True))


def main() -> None:
    options = parser(__doc__).parse_args()
    runs = [20 if options.quick else 500]
    cases = grid(design=DESIGNS, rows=[300, 3000], effect=[0.0], runs=runs)
    cases += grid(design=DESIGNS, rows=[3000], effect=[0.08], runs=runs)
    frame = run_cases("independence", rejections, cases, options)
    table = frame.pivot(index="design", columns=["effect", "rows"], values=["classical", "robust"])
    print(table.loc[list(DESIGNS)].to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
