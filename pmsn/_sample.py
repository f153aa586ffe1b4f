"""Where pickles from pmsn 0.1 look for their sample."""

from typing import Any

from pmsn.sample import record


class Sample(record.Sample):
    def __setstate__(self, state: dict[str, Any]) -> None:
        state["weights"] = state.pop("counts")
        super().__setstate__(state)
