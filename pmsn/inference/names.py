"""The labels of coefficients, in a table that has other parameters too."""

from collections.abc import Collection, Sequence


def coefficient_labels(terms: Sequence[str], others: Collection[str]) -> list[str]:
    """Return `terms`, with ``coef[alpha]`` for a term ``alpha`` that is among `others`."""
    labels = []
    for term in terms:
        label = term
        while label in others or (label != term and label in terms):
            label = f"coef[{label}]"
        labels.append(label)
    return labels
