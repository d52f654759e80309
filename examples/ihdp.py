"""What if the graph of the IHDP study is wrong? Run with ``make demo``."""

from dowhy import CausalModel

import dowhy_graphbounds as gb

ihdp = gb.datasets.load_ihdp()
model = CausalModel(ihdp.data, ihdp.treatment, ihdp.outcome, graph=ihdp.graph)
print(f"IHDP: {len(ihdp.data)} children, true effect {ihdp.true_effect:.2f}\n")

print("If any one edge may be wrong:\n")
print(model.refute_estimate(method="graph_uncertainty_bounds"))

print("\n\nIf each of the 25 covariates may or may not affect the treatment:\n")
doubtful = [(covariate, ihdp.treatment) for covariate in ihdp.covariates]
result = model.refute_estimate(method="graph_uncertainty_bounds", uncertain_edges=doubtful)
print(result)

print("\nThe edges that matter most:\n")
print(result.edge_influence().head(3).round(2).to_string(index=False))
