"""A drawing in a few words, so that a test can state what it expects on one line."""

from dowhy_graphbounds.io import read_drawing


def marks(source, **options):
    """Return ``a>b`` if sure, ``a?b`` if uncertain, ``a-b`` if undirected, ``(u)`` if latent."""
    drawing = read_drawing(source, **options)
    return {
        *(f"{a}>{b}" for a, b in drawing.sure),
        *(f"{a}?{b}" for a, b in drawing.uncertain),
        *("{}-{}".format(*sorted(pair)) for pair in drawing.undirected),
        *(f"({name})" for name in drawing.latent),
    }


def confounded(a, b):
    cause = f"U({a}, {b})"
    return {f"({cause})", f"{cause}>{a}", f"{cause}>{b}"}
