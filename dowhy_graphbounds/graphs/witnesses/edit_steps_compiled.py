"""The walk's steps compiled for graphs whose masks fit a machine word. Importing loads numba."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numba import njit
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import overload, register_jitable

from .. import bits
from ..adjustment import rule
from . import edit_steps


@overload(bits.lowest)
def _lowest(mask: Any) -> Callable[[Any], Any]:
    def lowest(mask: Any) -> Any:
        return trailing_zeros(mask)

    return lowest


for _function in (
    bits.neighbours,
    bits.reach,
    rule.causal_nodes,
    rule.adjustment_set,
    rule.confounded,
    edit_steps.count_nodes,
    edit_steps.mark_violation,
    edit_steps.mark_no_path,
    edit_steps.mark_modifiers,
    edit_steps.mark_ancestors,
    edit_steps.mark_recipe,
    edit_steps.flip_edge,
):
    register_jitable(_nrt=False)(_function)

# numba renews its disk cache when edit_steps.py changes. After changing bits.py or rule.py alone,
# touch that file.
take_steps = njit(cache=True, _nrt=False)(edit_steps.take_steps)
