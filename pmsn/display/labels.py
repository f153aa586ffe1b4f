"""What the pictures of a fit call its values and its law."""

from pmsn.display.style import plain
from pmsn.sample.record import Sample


def of_values(sample: Sample) -> str:
    """Return the name of what is set against the fitted law."""
    if not sample.terms:
        return plain(sample.name or "y")
    return "residual" if sample.scale_design is None else "residual / its own σ"


def of_family(sample: Sample) -> str:
    return "skew-t" if sample.family.has_tails else "skew normal"
