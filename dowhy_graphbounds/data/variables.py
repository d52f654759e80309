"""Nodes that own several columns.

Age and its square are one cause. As two nodes, each covers for the other when a set leaves it
out, and the bounds look tighter than they are. As one node, they enter and leave together.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping, Set
from typing import Any

import pandas as pd

from ..errors import OptionError
from .columns import Name, check_names


def check_variables(
    data: pd.DataFrame, variables: Any, reserved: Collection[Name] = ()
) -> dict[Name, tuple[Name, ...]]:
    """Return the option ``variables`` as a map from each node to its columns.

    ``reserved`` names the treatments and outcomes, each of which is one column and its own node.
    """
    if variables is None:
        return {}
    if not isinstance(variables, Mapping):
        raise OptionError(
            f"variables={variables!r} must map each node to its columns, as in "
            "{'age': ['age', 'age_squared']}."
        )
    checked: dict[Name, tuple[Name, ...]] = {}
    owners: dict[Name, Name] = {}
    for node, given in variables.items():
        several = isinstance(given, Iterable) and not isinstance(given, str)
        columns = tuple(given) if several else (given,)
        if not columns or not all(isinstance(name, Hashable) for name in columns):
            raise OptionError(f"variables[{node!r}] must list one or more columns, not {given!r}.")
        # A set has no order, and the order of the columns must not change from run to run.
        columns = tuple(sorted(columns, key=repr) if isinstance(given, Set) else columns)
        check_names(data, columns)
        for name in (node, *columns):
            if name in reserved:
                raise OptionError(
                    f"variables[{node!r}] names {name!r}, a treatment or outcome, and each of "
                    "those is a single column. Give a treatment's arms as one column of categories."
                )
        if node not in columns and node in data.columns.tolist():
            raise OptionError(
                f"variables[{node!r}] does not list the column {node!r}, so that name would mean "
                "two things. Add the column to the list, or give the variable another name."
            )
        for name in columns:
            if owners.setdefault(name, node) != node:
                raise OptionError(
                    f"the column {name!r} is in two variables, {owners[name]!r} and {node!r}. "
                    "Keep it in one, or merge the two."
                )
        checked[node] = tuple(dict.fromkeys(columns))
    return checked
