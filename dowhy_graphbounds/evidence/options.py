"""The values of ``graphs=``: which graphs of a class count."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real

from ..errors import OptionError, check_choice
from ..stored import stored


@stored("best fitting", public=True)
@dataclass(frozen=True)
class BestFitting:
    """Keep the graphs whose BIC is within a window of the best in the class.

    This assumes that dependences do not cancel and that no edge which matters is tiny.
    ``graphs="best_fitting"`` is short for ``graphs=BestFitting()``.

    Parameters
    ----------
    window : float, default 10
        How much worse than the best a graph's BIC may be. A difference of 10 counts as very strong
        evidence [2]_. A smaller window gives narrower bounds that miss the true effect more often.
        Around a drawn graph it is widened, up to threefold, where the best graph is dense.

    Raises
    ------
    OptionError
        If ``window`` is not a finite number, 0 or more.

    Examples
    --------
    >>> from dowhy_graphbounds import PartialGraph, datasets, effect_bounds
    >>> study = datasets.simulate(5, seed=1)
    >>> asked = study.data, study.treatment, study.outcome, PartialGraph(study.data.columns)
    >>> kept, every = effect_bounds(*asked, graphs=BestFitting(window=14)), effect_bounds(*asked)
    >>> every.lower <= kept.lower <= kept.upper <= every.upper
    True

    References
    ----------
    .. [1] Madigan and Raftery (1994), "Model selection and accounting for model uncertainty in
       graphical models using Occam's window".
    .. [2] Kass and Raftery (1995), "Bayes factors".
    """

    window: float = 10

    def __post_init__(self) -> None:
        window: object = self.window
        if isinstance(window, bool) or not (
            isinstance(window, Real) and 0 <= self.window < math.inf
        ):
            raise OptionError(f"window={window!r} must be a finite number, 0 or more, such as 10.")


def check_graphs(option: object) -> None:
    """Raise `OptionError` unless ``option`` is a value that ``graphs=`` takes."""
    if not isinstance(option, BestFitting):
        check_choice("graphs", option, ("all", "unrefuted", "best_fitting"))
