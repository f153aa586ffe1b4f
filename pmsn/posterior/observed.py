"""The rows that a posterior's observed data and pointwise log-likelihood have."""

import numpy as np

from pmsn.sample.record import Sample

# Counts are written out up to this total, so that leave-one-out leaves out one value. The
# pointwise log-likelihood of 4,000 draws then takes 320 MB.
MOST_REPEATED = 10_000


def observed_rows(sample: Sample) -> Sample:
    """Return `sample` with each row repeated by its count, unless those are huge or not whole."""
    counts = sample.weights
    if counts is None or counts.dtype.kind == "f" or sample.n > max(MOST_REPEATED, len(counts)):
        return sample
    return sample.take(np.repeat(np.arange(len(counts)), counts), None)
