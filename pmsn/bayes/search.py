"""The search over θ for the highest mode of a model.

θ = 0 is always a local maximum, so no single climb will do. The other parameters are profiled
out along rays from θ = 0, and each peak on a ray starts a climb. Those profiles do not depend
on λ, so one survey serves a whole grid of λ.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmsn.bayes.newton import Summit, climb
from pmsn.bayes.objective import Objective

# The stations along a ray. The slope is positive from about 0.6 of a mode's θ up to the mode,
# so these cannot step over one. A climb from the last station follows a mode beyond it.
_STATIONS = np.r_[np.geomspace(0.05, 1, 9), 1.3, 1.6, 2, 2.4, 2.8, 3.3, 4, 5, 6, 7.5, 9, 11, 13]
# A ray is given up once it is falling and this far below its best, in log-probability.
_HOPELESS = 15.0
# But not before this θ: the valley between 0 and the other mode deepens in proportion to n.
_PAST_THE_VALLEY = 3.0
# The decrement at a station, which only has to place the starts.
_ROUGH = 1e-7
# A θ this close to 0 is 0, if the slope there is this small too.
_NEGLIGIBLE = 1e-6
# Values closer than this, absolutely and relatively, tie: 0 then wins, and next the positive θ.
_TIE, _RELATIVE_TIE = 1e-10, 1e-14
# A failed climb that ended within this of the winner might have overtaken it.
_CONTENDER = 1.0
# An unpenalised θ past this (α = 80,000) is on its way to infinity.
_RUNAWAY = 12.0


class Ray(NamedTuple):
    """The profile at θ = station · direction; λ is taken out if the objective is tunable."""

    points: np.ndarray
    values: np.ndarray
    slopes: np.ndarray
    penalties: np.ndarray
    penalty_slopes: np.ndarray

    def peaks(self, lam: float) -> Iterator[tuple[float, np.ndarray]]:
        """Yield a generous estimate of each peak's height at `lam`, and a point near it."""
        values = self.values - lam * self.penalties
        slopes = self.slopes - lam * self.penalty_slopes
        rises, before, after = np.diff(values) > 0, slopes[:-1], slopes[1:]
        for i in np.flatnonzero((before > 0) & ((after <= 0) | ~rises) | (after < 0) & rises):
            share = before[i] / (before[i] - after[i]) if before[i] > 0 >= after[i] else 0.5
            margin = (_STATIONS[i + 1] - _STATIONS[i]) * np.abs(slopes[i : i + 2]).max()
            start = self.points[i] + share * (self.points[i + 1] - self.points[i])
            yield values[i : i + 2].max() + margin, start
        if len(slopes) and slopes[-1] > 0:
            yield np.inf, self.points[-1]


def _beats(challenger: Summit, holder: Summit) -> bool:
    return challenger.at.value - holder.at.value > _TIE + _RELATIVE_TIE * abs(challenger.at.value)


class Survey:
    """The profiles of `objective`, for its present data and for any λ from its present one up."""

    def __init__(self, objective: Objective, start: np.ndarray) -> None:
        self.objective, self.theta = objective, objective.theta
        self._everything = np.ones(len(start), bool)
        self._others = self._everything.copy()
        self._others[self.theta] = False
        start = start.copy()
        start[self.theta] = 0
        #: The fit with every θ at 0.
        self.symmetric = climb(objective, start, self._others)

        axes = np.eye(len(self.theta))
        self._rays = [self._walk(sign * axis) for axis in axes for sign in (1, -1)]
        if len(self.theta) > 1:
            # Groups that share σ may gain only by moving together: all one way, or each its own.
            heights = np.reshape([self._lean(ray) for ray in self._rays], (-1, 2))
            own, same = np.where(heights[:, 0] >= heights[:, 1], 1.0, -1.0), np.ones(len(axes))
            self._rays += [self._walk(row) for row in np.unique([same, -same, own], axis=0)[::-1]]

    @staticmethod
    def _lean(ray: Ray) -> float:
        return ray.values[np.sum(_STATIONS[: len(ray.values)] <= 1) - 1] if len(ray.values) else 0

    def _walk(self, direction: np.ndarray) -> Ray:
        objective, best = self.objective, self.symmetric.at.value
        # The other parameters settle as 1/α does, so that is the scale to extrapolate on.
        places = np.exp(-np.r_[0, _STATIONS])
        trail, stops = [self.symmetric.at], []
        for i, station in enumerate(_STATIONS):
            guesses = [trail[-1].x.copy()]
            if i:
                ahead = (places[i + 1] - places[i]) / (places[i] - places[i - 1])
                guesses.append(trail[-1].x + ahead * (trail[-1].x - trail[-2].x))
            for guess in guesses:
                guess[self.theta] = station * direction
            guess = max(guesses, key=lambda x: objective(x).value)
            here = climb(objective, guess, self._others, _ROUGH).at
            if here.value == -np.inf:
                break
            trail.append(here)
            stops.append((here.value, here.gradient[self.theta] @ direction))
            best = max(best, here.value)
            if station > _PAST_THE_VALLEY and here.value < best - _HOPELESS and stops[-1][1] < 0:
                break
        points = np.reshape([stop.x for stop in trail[1:]], (len(stops), len(trail[0].x)))
        values, slopes = np.reshape(stops, (-1, 2)).T
        penalties, gradients = objective.penalty(points)
        penalty_slopes, lam = gradients[:, self.theta] @ direction, objective.lam
        return Ray(
            points,
            values + lam * penalties,
            slopes + lam * penalty_slopes,
            penalties,
            penalty_slopes,
        )

    def _polish(self, start: np.ndarray) -> Summit:
        objective = self.objective
        # With no penalty, θ = 0 is stationary but has no curvature to steer by.
        summit = climb(objective, start, ~(objective.unpenalised & (start == 0)))
        x = summit.at.x.copy()
        small = self.theta[np.abs(x[self.theta]) < _NEGLIGIBLE]
        if x[small].any():
            x[small] = 0
            snapped = objective(x)
            if np.all(np.abs(snapped.gradient[small]) < _NEGLIGIBLE):
                summit = Summit(snapped, summit.failure)
        if not summit.at.x[self.theta].any() and summit.at.value < self.symmetric.at.value + 1e-3:
            # The very same numbers at every λ, so that the CV curve ties exactly.
            return Summit(self.symmetric.at, self.symmetric.failure or summit.failure)
        return summit

    def best(self, lam: float = 0.0) -> Summit:
        """Return the highest mode, at `lam` if the objective is tunable."""
        self.objective.lam = lam
        best = self._polish(self.symmetric.at.x)
        tried = [best]
        for ray in self._rays:
            for height, start in ray.peaks(lam):
                # With several θs a ray is only a start, and says little of the height reached.
                if height > best.at.value or len(self.theta) > 1:
                    tried.append(self._polish(start))
                    best = tried[-1] if _beats(tried[-1], best) else best
        if len(self.theta) > 1:
            best = self._switch_groups(best, lam)
        if np.any(np.abs(best.at.x[self.objective.unpenalised]) > _RUNAWAY):
            return Summit(best.at, "the likelihood rises all the way to α = ±∞; use a PenaltyPrior")
        rivals = [rival.failure for rival in tried if rival.at.value > best.at.value - _CONTENDER]
        return Summit(best.at, best.failure or next(filter(None, rivals), None))

    def _switch_groups(self, best: Summit, lam: float) -> Summit:
        """Move one θ at a time to 0 or to a side that it is not on, until none gains."""
        group = unchanged = 0
        while unchanged < len(self.theta):
            unchanged += 1
            for start in self._alternatives(best.at.x, group, lam):
                summit = self._polish(start)
                if _beats(summit, best) and summit.failure in (None, best.failure):
                    best, unchanged = summit, 0
                    break
            group = (group + 1) % len(self.theta)
        return best

    def _alternatives(self, x: np.ndarray, group: int, lam: float) -> Iterator[np.ndarray]:
        slot, rays = self.theta[group], self._rays[2 * group : 2 * group + 2]
        # Along a group's own rays, the other parameters show how they follow its θ.
        line = np.vstack([self.symmetric.at.x, *(ray.points for ray in rays)])
        base = x - line[np.abs(line[:, slot] - x[slot]).argmin()]
        targets = [line[0]] if x[slot] else []
        for ray, sign in zip(rays, (1, -1), strict=True):
            peaks = [start for _, start in ray.peaks(lam) if abs(start[slot] - x[slot]) > 0.5]
            if peaks:
                targets += peaks
            elif sign * x[slot] <= 0 and len(ray.points):
                targets.append(ray.points[np.abs(ray.points[:, slot] - sign * 1.6).argmin()])
        for target in targets:
            start = base + target
            start[slot] = target[slot]
            yield start
