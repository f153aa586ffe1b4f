"""What a column holds. Apart from `factors`, so that asking does not import formulaic."""

from typing import Any

import numpy as np
import pandas as pd


def kind_of(cells: Any) -> str:
    """Return pandas' word for what a pandas array holds, looking inside one of objects."""
    return pd.api.types.infer_dtype(np.asarray(cells) if str(cells.dtype) == "object" else cells)
