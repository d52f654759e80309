"""The two figures of docs/paper.md."""

from __future__ import annotations

from matplotlib.figure import Figure

STYLES = {
    "brute_force": ("Brute force", "#000000", "x"),
    "lagrangian": ("Lagrangian", "#0072B2", "o"),
    "dp_dag": ("DP-DAG", "#E69F00", "s"),
    "exact": ("Exact", "#009E73", "^"),
    "zero_gradient": ("Lagrangian, zero gradient", "#56B4E9", "v"),
    "zero_gradient_paper": ("Paper's preset, zero gradient", "#CC79A7", "D"),
    "random": ("Random search", "#000000", "x"),
}


def draw_runtime(frame):
    """Draw CPU time against the number of DAGs and of nodes, as the paper's figure 4 does."""
    figure = Figure(figsize=(9.5, 3.8), dpi=110, layout="constrained")
    by_dags, by_nodes = figure.subplots(1, 2, sharey=True)
    brute = frame[frame["search"] == "brute_force"]
    for search in ("brute_force", "lagrangian", "dp_dag", "exact"):
        label, colour, marker = STYLES[search]
        rows = frame[frame["search"] == search]
        by_dags.plot(rows["dags"], rows["seconds"], marker, color=colour, ms=3.5, alpha=0.7)
        means = rows.groupby("nodes")["seconds"].mean()
        if search == "brute_force":
            # A size has a measured mean only if every one of its classes was small enough.
            every = frame[frame["search"] == "exact"].dropna(subset="dags").groupby("nodes")
            means = means[rows.groupby("nodes").size() == every.size()[means.index]]
            per_dag = brute["seconds"].sum() / brute["dags"].sum()
            projected = every["dags"].mean() * per_dag
            projected.update(means)
            by_nodes.plot(projected, ":", color=colour, label="Brute force, projected")
        by_nodes.plot(means, marker=marker, color=colour, ms=4, label=label)
    by_dags.set(xscale="log", yscale="log", ylabel="CPU seconds for both bounds")
    by_dags.set(xlabel="DAGs in the class (3 to 9 nodes)")
    by_nodes.set(xlabel="Nodes")
    by_nodes.legend(frameon=False, loc="upper right")
    for axes in (by_dags, by_nodes):
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def draw_equal_fits(frame):
    figure = Figure(figsize=(9.5, 3.6), dpi=110, layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (rule, cases) in zip(panels, frame.groupby("rule", sort=False), strict=True):
        for search, rows in cases.groupby("search", sort=False):
            label, colour, marker = STYLES[search]
            means = rows.groupby("fits")["coverage"].mean()
            label = label.replace("Exact", "Greedy flips")
            axes.plot(means, marker=marker, color=colour, label=label)
        axes.set(xscale="log", xlabel="Fits allowed", title=f"{rule.capitalize()} rule")
        axes.set_xticks(means.index, means.index)
        axes.minorticks_off()
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set(ylabel="Share of the widest range found")
    figure.legend(handles=panels[0].lines, frameon=False, loc="outside right center")
    return figure
