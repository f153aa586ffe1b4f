"""From a checked sample and checked settings to a `Fit`."""

from typing import Any

import numpy as np

from pmsn.estimate.settings import Settings
from pmsn.result.fit import Fit
from pmsn.sample.record import Sample
from pmsn.selection.curve import CrossValidation, prefers_symmetry
from pmsn.selection.folds import is_count, is_splitter, make_folds
from pmsn.selection.grid import default_grid
from pmsn.solver import em
from pmsn.solver.batch import Batch, Estimates
from pmsn.solver.folds import validate
from pmsn.solver.nodes import Nodes
from pmsn.solver.ratios import likelihood_ratios
from pmsn.solver.search import global_maxima


def fit_sample(sample: Sample, settings: Settings) -> Fit:
    """Fit without a warning: the caller reads `converged` and `boundary`."""
    if settings.lam is not None:
        return _fit_at(settings.lam, sample, Nodes.of(sample), settings)

    nodes, cv, path, converged = _cross_validate(sample, settings)
    lam = cv.lam_1se if settings.rule == "1se" else cv.lam_min
    if settings.rule == "consistent" and prefers_symmetry(
        nodes.solve(likelihood_ratios)[0], sample.n
    ):
        # The fit must be the MAP at the λ that it reports, even if the grid stops short of that.
        lam = float(cv.lams[-1])
        while (fit := _fit_at(lam, sample, nodes, settings, cv, converged)).theta != 0:
            lam = max(10 * lam, float(sample.n))
        return fit
    if settings.method == "em":
        return _fit_at(lam, sample, nodes, settings, cv, converged)
    best = path.take(np.searchsorted(cv.lams, lam))
    return _wrap(best, lam, sample, nodes, settings, cv, converged)


def _cross_validate(
    sample: Sample, settings: Settings
) -> tuple[Nodes, CrossValidation, Estimates, bool]:
    y, penalty = sample.expanded(), settings.penalty
    lams = default_grid(penalty, len(y)) if settings.lams is None else settings.lams
    order = np.argsort(y, kind="stable")
    folds = _align(settings.folds, sample)
    labels = make_folds(y, folds, settings.repeats, settings.seed, order)
    y, sorted_labels = y[order], labels[:, order]
    del order  # as large as the sample
    nodes = Nodes(y)

    def solver(batch: Batch, accuracy: np.ndarray) -> Estimates:
        if settings.method == "em":
            return em.iterate(batch, lams, penalty, settings.max_iter)[0]
        return global_maxima(batch, lams, penalty, accuracy)

    tally, path, converged = validate(nodes, sorted_labels, lams, solver)
    loglik = nodes.normal_loglik + path.gain
    columns = {
        "mu": nodes.centre + path.mu,
        "sigma": path.sigma,
        "theta": path.theta,
        "alpha": np.sinh(path.theta),
        "loglik": loglik,
        "penalized_loglik": loglik - lams * penalty.value(path.theta),
    }
    return nodes, tally.curve(labels, settings.rule, columns), path, converged


def _align(folds: Any, sample: Sample) -> Any:
    """Carry labels that were given for the caller's rows over to the values that are fitted."""
    if is_count(folds) or is_splitter(folds):
        return folds
    labels = np.asanyarray(folds)
    rows = len(sample.values if sample.kept is None else sample.kept)
    if labels.shape[-1:] != (rows,):
        return labels
    if sample.kept is not None:
        labels = labels[..., sample.kept]
    return labels if sample.weights is None else np.repeat(labels, sample.weights, axis=-1)


def _fit_at(
    lam: float,
    sample: Sample,
    nodes: Nodes,
    settings: Settings,
    cv: CrossValidation | None = None,
    converged: bool = True,
) -> Fit:
    lams, penalty, history = np.array([lam]), settings.penalty, None
    if settings.method == "em":
        fits, gains = nodes.solve(lambda batch: em.iterate(batch, lams, penalty, settings.max_iter))
        history = nodes.normal_loglik + gains
    else:
        fits = nodes.solve(lambda batch: global_maxima(batch, lams, penalty))
    return _wrap(fits.take((0, 0)), lam, sample, nodes, settings, cv, converged, history)


def _wrap(
    best: Estimates,
    lam: float,
    sample: Sample,
    nodes: Nodes,
    settings: Settings,
    cv: CrossValidation | None,
    converged: bool,
    history: np.ndarray | None = None,
) -> Fit:
    # From the edge as it was given: on the boundary ξ must be exactly that value.
    edge = sample.values.min() if best.edge == nodes.y[0] else sample.values.max()
    return Fit(
        mu=float(nodes.centre + best.mu),
        sigma=float(best.sigma),
        theta=float(best.theta),
        xi=float(edge - best.sigma * best.z_edge),
        lam=lam,
        penalty=settings.penalty.name,
        loglik=float(nodes.normal_loglik + best.gain),
        converged=converged and bool(best.converged),
        cv=cv,
        history=history,
        _data=sample,
    )
