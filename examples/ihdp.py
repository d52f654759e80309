"""What if the graph of the IHDP study is wrong? Run with ``make demo``."""

from dowhy import CausalModel

import dowhy_graphbounds as gb

ihdp = gb.datasets.load_ihdp()
model = CausalModel(ihdp.data, ihdp.treatment, ihdp.outcome, graph=ihdp.graph)
print(f"IHDP: {len(ihdp.data)} children. The true effect is {ihdp.true_effect:.2f}.\n")
print(model.refute_estimate(method="graph_uncertainty_bounds"))
