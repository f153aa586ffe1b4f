"""The saved form of a result: plain data, as a pickle's state and as versioned JSON.

docs/api.md describes the format. Every version that was ever released must keep opening: raise
`VERSION` for any change of layout, keep reading the older ones, and keep a file of each in the
tests. A file states the lowest version that can hold it, so that older releases open all they can.
"""

import hashlib
import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from pmsn.result import labels
from pmsn.result.files import replacing
from pmsn.sample.checks import check_choice, check_family, check_lam, check_penalty
from pmsn.sample.record import Sample
from pmsn.selection.curve import RULES, CrossValidation
from pmsn.solver.solution import Solution

FORMAT, VERSION = "pmsn.fit", 3

_NUMBERS = ("sigma", "theta", "xi", "lam", "loglik")
_CURVES = ("lams", "score", "se")
# What version 2 adds to a sample, besides weights that are not whole.
_ADDED = ("kept", "low", "high", "design", "terms")
# What version 3 adds, where the model is wider or has an offset.
_WIDE_SOLUTION = ("scale_coef", "kappa", "log_prior")
_WIDE_SAMPLE = ("offset", "scale_design", "scale_offset")
# What a formula may hold in version 2. Version 3 adds to it.
_FORMULA_2 = {"text", "terms", "others", "levels", "transforms"}


def pack(solution: Solution, sample: Sample) -> dict[str, Any]:
    """Return the saved form, whose arrays are those given."""
    content = solution._asdict()
    if not sample.wide:
        for name in _WIDE_SOLUTION:
            del content[name]
    if not sample.terms:
        content["mu"] = float(content.pop("coef")[0])
    if (cv := solution.cv) is not None:
        names = (*_CURVES, "lam_min", "lam_1se", "folds", "rule")
        content["cv"] = {name: getattr(cv, name) for name in names}
        content["cv"]["folds"] = np.asarray(cv.folds)
        # Columns in order, as a list: a tool that sorts JSON's keys would shuffle a dict.
        content["cv"] |= {"path": cv._path, "columns": list(cv._path)}
    content["sample"] = {"name": sample.name, "values": sample.values, "counts": sample.weights}
    content["sample"] |= {name: getattr(sample, name) for name in _ADDED}
    if sample.scale_terms:
        content["sample"]["scale_terms"] = sample.scale_terms
    if sample.wide or sample.offset is not None:
        content["sample"] |= {name: getattr(sample, name) for name in _WIDE_SAMPLE}
        content["sample"] |= {"family": sample.family.name, "nu": sample.family.nu}
    return content


def unpack(content: dict[str, Any]) -> tuple[Solution, Sample]:
    """Undo `pack`, for the saved form of any version, with arrays or with JSON's lists."""
    sample, cv = _unpack_sample(content["sample"]), content["cv"]
    if cv is not None:
        columns = cv.get("columns", cv["path"])
        cv = CrossValidation(
            **{name: _floats(cv[name]) for name in _CURVES},
            lam_min=float(cv["lam_min"]),
            lam_1se=float(cv["lam_1se"]),
            folds=np.asarray(cv["folds"]),
            rule=check_choice("rule", cv["rule"], RULES),
            _path={name: _floats(cv["path"][name]) for name in columns},
        )
    check_lam(content["lam"])
    numbers: dict[str, Any] = {name: float(content[name]) for name in _NUMBERS}
    solution = Solution(
        coef=_floats(content["coef"] if sample.terms else [content["mu"]], sample.p),
        **numbers,
        penalty=check_penalty(content["penalty"]).name,
        converged=bool(content["converged"]),
        cv=cv,
        history=_floats(content["history"]),
    )
    if sample.wide:
        solution = solution._replace(log_prior=float(content["log_prior"]))
    if sample.scale_design is not None:
        solution = solution._replace(scale_coef=_floats(list(content["scale_coef"]), sample.q))
    if sample.family.has_tails:
        if not 0 <= (kappa := float(content["kappa"])) < 1:
            raise ValueError(f"kappa is {kappa:g}, outside its range")
        solution = solution._replace(kappa=kappa)
    return solution, sample


def _floats(values: Any, *shape: int) -> Any:
    """Return None or a float array, which must have `shape` if that is given."""
    if values is None:
        return None
    array = np.asarray(values, dtype=float)
    if shape and array.shape != shape:
        raise ValueError(f"an array has the shape {array.shape}, where {shape} is needed")
    return array


def _unpack_sample(stored: dict[str, Any]) -> Sample:
    rows, terms, kept = len(stored["values"]), tuple(stored.get("terms", ())), stored.get("kept")
    values, weights = _floats(stored["values"], rows), _floats(stored["counts"], rows)
    low, high = (_floats(stored.get(end), rows) for end in ("low", "high"))
    design = _floats(stored.get("design"), rows, len(terms))
    if weights is not None and (weights == np.round(weights)).all():
        weights = weights.astype(np.int64)
    kept = None if kept is None else np.asarray(kept, bool)
    scale_terms = tuple(stored.get("scale_terms", ()))
    nu = stored.get("nu")
    return Sample(
        values=values,
        weights=weights,
        name=stored["name"],
        kept=kept,
        low=low,
        high=high,
        design=design,
        terms=terms,
        scale_design=_floats(stored.get("scale_design"), rows, len(scale_terms)),
        scale_terms=scale_terms,
        family=check_family(stored.get("family", "skew_normal"), None if nu is None else float(nu)),
        offset=_floats(stored.get("offset"), rows),
        scale_offset=_floats(stored.get("scale_offset"), rows),
    )


def _encode(value: Any) -> Any:
    """Return `value` in JSON's types, which have no NaN or infinity: those become strings."""
    if isinstance(value, dict):
        return {key: _encode(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_encode(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _checksum(content: Any) -> str:
    def canonical(value: Any) -> Any:
        # Other tools rewrite 1.0 as 1, which must not count as damage.
        if isinstance(value, dict):
            return {key: canonical(item) for key, item in value.items()}
        if not isinstance(value, list | int | float):
            return value
        try:
            numbers = np.array(value, dtype=float) + 0.0
        except (TypeError, ValueError):
            return [canonical(item) for item in value]  # type: ignore[union-attr]
        return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()

    return hashlib.sha256(json.dumps(canonical(content), sort_keys=True).encode()).hexdigest()


def write(path: str | os.PathLike[str], content: dict[str, Any]) -> None:
    """Write what `pack` returned, with a regression's ``formula`` and ``index`` if it has them."""
    sample = content["sample"]
    fits_version_2 = "family" not in sample and set(content.get("formula", ())) <= _FORMULA_2
    version = 2 if fits_version_2 else 3
    whole = sample["counts"] is None or sample["counts"].dtype.kind != "f"
    if "index" in content:
        content["index"] = labels.pack(content["index"])
    elif fits_version_2 and whole and sample["low"] is None:
        version = 1
        content["sample"] = {name: item for name, item in sample.items() if name not in _ADDED}
        if sample["kept"] is not None:
            content["sample"]["kept"] = sample["kept"]
        if content["cv"] is not None:
            del content["cv"]["columns"]
    content = _encode(content)
    document = {"format": FORMAT, "version": version, "sha256": _checksum(content), "fit": content}
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(document, allow_nan=False) + "\n", encoding="utf-8")


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return what `write` was given, with lists for arrays, or say why the file is no good."""
    raw = Path(path).expanduser().read_bytes()
    try:
        document = json.loads(raw)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged, or is not a saved fit: not valid JSON") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{path} is not a fit saved by pmsn")
    version, content = document.get("version"), document.get("fit")
    if type(version) is not int or version < 1:
        raise ValueError(f"{path} is damaged: its format version is {version!r}")
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, from a newer pmsn; this one reads up to "
            f"version {VERSION}. Upgrade pmsn to open it."
        )
    try:
        intact = isinstance(content, dict) and _checksum(content) == document.get("sha256")
    except (OverflowError, RecursionError):
        intact = False
    if not intact:
        raise ValueError(f"{path} is damaged: its content does not match its checksum")
    return document["fit"]
