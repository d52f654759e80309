"""The sentences on hidden confounding, until `report.confounding` has them in this form."""

from . import confounding as _own

headline = getattr(
    _own, "headline", lambda r: [_own._stated(r, r.confounding)] if r.confounding else []
)
details = getattr(_own, "details", _own.__dict__.get("advice"))
methods = getattr(_own, "methods", lambda r, value: headline(r))


def assumption(result):
    return _own.assumption(result).removeprefix("there is ")
