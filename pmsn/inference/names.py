"""The labels of parameters, in a table that has several kinds of them."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from pmsn.likelihood.parameters import Parameters
from pmsn.sample.record import Sample


def coefficient_labels(terms: Sequence[str], others: Collection[str]) -> list[str]:
    """Return `terms`, with ``coef[alpha]`` for a term ``alpha`` that is among `others`."""
    labels = []
    for term in terms:
        label = term
        while label in others or (label != term and label in terms):
            label = f"coef[{label}]"
        labels.append(label)
    return labels


def scale_label(term: str) -> str:
    return f"log_sigma[{term}]"


def scale_slopes(sample: Sample) -> dict[str, int]:
    """Return the label and the position of each of the scale's coefficients but its intercept."""
    terms = enumerate(sample.scale_terms)
    return {scale_label(term): at for at, term in terms if term != "Intercept"}


def degrees_of_freedom(kappa: Any) -> Any:
    """Return ν = 1/κ, which is infinite at 0."""
    with np.errstate(divide="ignore"):
        return np.divide(1.0, kappa)


def parameter_columns(
    sample: Sample, fits: Parameters, others: Collection[str]
) -> dict[str, np.ndarray]:
    """Return the mean's coefficients of several `fits`, then the scale's slopes and ν if any.

    `others` are the labels of the table's other columns.
    """
    added = {}
    if fits.scale_coef is not None:
        added = {label: fits.scale_coef[:, at] for label, at in scale_slopes(sample).items()}
    if fits.kappa is not None:
        added["nu"] = degrees_of_freedom(fits.kappa)
    labels = coefficient_labels(sample.terms or ["mu"], [*others, *added])
    return dict(zip(labels, fits.coef.T, strict=True)) | added
