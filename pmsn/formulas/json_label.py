"""A factor's level or a row's label, in the form that a saved fit holds."""

import math
from typing import Any

import numpy as np


def json_label(label: Any) -> Any:
    """Keep what JSON can hold. Anything else, such as a date or an infinity, becomes its text."""
    if isinstance(label, np.generic):
        label = label.item()
    if isinstance(label, str | int) or (isinstance(label, float) and math.isfinite(label)):
        return label
    return str(label)
