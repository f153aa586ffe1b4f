"""The manual's recipes that sample or need Bambi. They are fenced as `py`, to be run only here."""

import re
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs/pymc-models.md").read_text("utf-8")
QUICK, SLOW = (re.findall(rf"^```{x}\n(.*?)^```", PAGE, re.M | re.S) for x in ("python", "py"))


@pytest.mark.slow
@pytest.mark.filterwarnings("error:the prior, and not the data", "error:.*scales")
@pytest.mark.parametrize("code", SLOW, ids=["numba", "hierarchical", "bambi", "posterior"])
def test_recipe(code):
    # The page's first two examples make the data and the regression.
    exec("\n".join([*QUICK[:2], code]), {})
