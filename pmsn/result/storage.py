"""A fit as versioned, plain JSON. docs/api.md describes the format.

Every version that was ever released must keep opening: raise `VERSION` for any change of
layout, convert older documents in `load`, and keep a file of each version in the tests.
"""

import hashlib
import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from pmsn.result.files import replacing
from pmsn.result.fit import Fit
from pmsn.sample.checks import check_choice, check_lam, check_penalty, check_sample
from pmsn.sample.record import Sample
from pmsn.selection.curve import RULES, CrossValidation

FORMAT, VERSION = "pmsn.fit", 1

_NUMBERS = ("mu", "sigma", "theta", "xi", "lam", "loglik")


def _encode(value: Any) -> Any:
    """Return `value` in JSON's types, which have no NaN or infinity: those become strings."""
    if isinstance(value, dict):
        return {key: _encode(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else list(map(_encode, value.tolist()))
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _checksum(content: Any) -> str:
    def canonical(value: Any) -> Any:
        # Other tools rewrite 1.0 as 1, which must not count as damage.
        if isinstance(value, dict):
            return {key: canonical(item) for key, item in value.items()}
        if isinstance(value, list | int | float):
            numbers = np.array(value, dtype=float) + 0.0
            return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()
        return value

    return hashlib.sha256(json.dumps(canonical(content), sort_keys=True).encode()).hexdigest()


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    data, cv = fit._data, None
    if fit.cv is not None:
        names = ("lams", "score", "se", "lam_min", "lam_1se", "folds", "rule")
        cv = {name: getattr(fit.cv, name) for name in names} | {"path": fit.cv._path}
    content = {name: getattr(fit, name) for name in (*_NUMBERS, "penalty", "converged", "history")}
    sample = {"name": data.name, "values": data.values, "counts": data.weights}
    content = _encode(content | {"cv": cv, "sample": sample})
    document = {"format": FORMAT, "version": VERSION, "sha256": _checksum(content), "fit": content}
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(document, allow_nan=False) + "\n", encoding="utf-8")


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote, with this release of pmsn or any earlier one.

    Raises
    ------
    ValueError
        If the file is not a saved fit, is damaged, or comes from a newer release.

    Examples
    --------
    >>> import pathlib, tempfile, pmsn
    >>> fit = pmsn.fit([1.0, 1.2, 1.3, 1.7, 2.1, 3.5])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(pathlib.Path(folder, "fit.json"))
    ...     pmsn.load(pathlib.Path(folder, "fit.json")).mu == fit.mu
    True
    """
    raw = Path(path).expanduser().read_bytes()
    try:
        document = json.loads(raw)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged, or is not a saved fit: not valid JSON") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{path} is not a fit saved by pmsn")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"{path} is damaged: its format version is {version!r}")
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, from a newer pmsn; this one reads up to "
            f"version {VERSION}. Upgrade pmsn to open it."
        )
    try:
        if _checksum(document["fit"]) != document["sha256"]:
            raise ValueError("its content does not match its checksum")
        return _decode(document["fit"])
    except KeyError as error:
        raise ValueError(f"{path} is damaged: the field {error} is missing") from error
    except (TypeError, ValueError, OverflowError, AttributeError) as error:
        raise ValueError(f"{path} is damaged: {error}") from error


def _floats(values: list[Any]) -> np.ndarray:
    return np.array(values, dtype=float)


def _decode(content: dict[str, Any]) -> Fit:
    stored, cv, history = content["sample"], content["cv"], content["history"]
    sample = check_sample(_floats(stored["values"]), stored["counts"])
    if cv is not None:
        cv = CrossValidation(
            lams=_floats(cv["lams"]),
            score=_floats(cv["score"]),
            se=_floats(cv["se"]),
            lam_min=float(cv["lam_min"]),
            lam_1se=float(cv["lam_1se"]),
            folds=np.array(cv["folds"]),
            rule=check_choice("rule", cv["rule"], RULES),
            _path={name: _floats(column) for name, column in cv["path"].items()},
        )
    check_lam(content["lam"])
    return Fit(
        **{name: float(content[name]) for name in _NUMBERS},
        penalty=check_penalty(content["penalty"]).name,
        converged=bool(content["converged"]),
        cv=cv,
        history=None if history is None else _floats(history),
        _data=Sample(sample.values, sample.weights, stored["name"]),
    )
