"""Teach DoWhy's ``CausalModel`` this package's method name.

DoWhy finds a refuter by importing one of its own modules, and gives it no graph. So the two
methods are wrapped instead: calls that name this method come here, and all others pass through
untouched.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any

from dowhy import CausalModel

from ..errors import OptionError, did_you_mean
from .identifier import identify
from .refuter import refute

METHOD_NAME = "graph_uncertainty_bounds"

_MARK = "_dowhy_graphbounds"
_HELP = f"""
        The plugin dowhy-graphbounds adds ``method="{METHOD_NAME}"``, which considers
        every graph that fits what you know. ``help(dowhy_graphbounds.effect_bounds)`` describes
        its options.
"""


def register() -> None:
    """Wrap ``refute_estimate`` and ``identify_effect``, once however often this is called."""
    for name, handler in (("refute_estimate", _refute), ("identify_effect", _identify)):
        original = getattr(CausalModel, name)
        if not getattr(original, _MARK, False):
            setattr(CausalModel, name, _wrapped(original, handler))


def _wrapped(original: Callable[..., Any], handler: Callable[..., Any]) -> Callable[..., Any]:
    parameters = inspect.signature(original).parameters.values()
    positional = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD][1:]

    @functools.wraps(original)
    def method(self: CausalModel, *args: Any, **kwargs: Any) -> Any:
        given = dict(zip(positional, args, strict=False)) | kwargs
        names = [given.pop(key, None) for key in ("method_name", "method")]
        # Another refuter may have an option called `method` of its own.
        named = names[1] if names[0] is None else names[0]
        if not (isinstance(named, str) and named == METHOD_NAME):
            if names[0] is None and (hint := did_you_mean(named, [METHOD_NAME])):
                raise OptionError(f"method={named!r} is not a method.{hint}")
            return original(self, *args, **kwargs)
        if names[1] not in (None, METHOD_NAME):
            raise OptionError(f"method={names[1]!r} contradicts method_name. Pass one of the two.")
        return handler(self, given)

    method.__doc__ = f"{original.__doc__ or ''}{_HELP}"
    setattr(method, _MARK, True)
    return method


def _refute(model: CausalModel, options: dict[str, Any]) -> Any:
    return refute(model, options.pop("estimand", None), options.pop("estimate", None), options)


def _identify(model: CausalModel, options: dict[str, Any]) -> Any:
    # DoWhy's own switches concern its search for a backdoor set, which does not run.
    for switch in ("proceed_when_unidentifiable", "optimize_backdoor"):
        options.pop(switch, None)
    return identify(model, options.pop("estimand_type", None), options)
