"""The interface of a function of one argument: its values, its derivatives, its range and its estimators."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...base.runtime import Mask, Matrix, Vector
from ...base.safe import Box, hull_of_values, intercept_at, intercept_on_pieces

_AT_BOUNDARY = 1e-199
# An infinite derivative stands as 1e60·|derivative at 1e-200|^0.4. It is huge, and keeps the order of powers and roots.
_NEAR_BOUNDARY, _LEAST_INFINITE, _COMPRESSION = 1e-200, 1e60, 0.4
_FARTHEST_PHASE = 1e6  # beyond this a multiple of the period has too few digits to place a point
_CURVATURE_SAMPLES = np.outer([1, -1], 10.0 ** np.arange(-9, 4)).ravel()
_SAMPLES, _BISECTIONS, _SEARCHED_WIDTH = 17, 24, 1e3


@dataclass(frozen=True)
class Function(ABC):
    """A function f(u) of one argument. A subclass gives its formulas and lists its special points.

    It must be smooth and finite inside its domain, unless it gives its own range. The methods take arrays. Parameters
    are the fields of a frozen dataclass, and may be arrays too.

    Attributes:
        name: As Pyomo, NL files and `math` know it.
        domain_start: The least argument. `value` gives its limit there.
        domain_end: The largest. A function that has one must be given as `inverse_of` another.
        inverse_of: The g by which the reformulation states t = f(u) as u = g(t), where f has an infinite slope.
        turning_points: Every argument at which it changes between falling and rising.
        inflection_points: Every argument at which it changes between convex and concave.
        period: If it is finite, f(u + period) = f(u), and the two lists are those of one period.
        is_singular: Whether evaluating it can raise an error, outside a domain or by overflow.
    """

    name: ClassVar[str]
    domain_start: ClassVar[float] = -math.inf
    domain_end: ClassVar[float] = math.inf
    inverse_of: ClassVar["Function | None"] = None
    turning_points: ClassVar[tuple[float, ...]] = ()
    inflection_points: ClassVar[tuple[float, ...]] = ()
    period: ClassVar[float] = math.inf
    is_singular: ClassVar[bool] = True

    @abstractmethod
    def value(self, u: Vector) -> Vector: ...

    @abstractmethod
    def derivative(self, u: Vector) -> Vector: ...

    @abstractmethod
    def second_derivative(self, u: Vector) -> Vector: ...

    def inverse(self, t: Vector) -> Vector:
        """An approximation of f⁻¹(t), which a monotone function may give for FBBT. NaN by default."""
        return np.full(t.shape, np.nan)

    def written(self, u: Any, library: Any) -> Any:
        """f(u) in the expressions of a modelling library, such as Pyomo or CasADi."""
        return getattr(library, self.name)(u)

    def is_defined_on(self, u: Box) -> Mask:
        return (u.lower >= self.domain_start) & (u.upper <= self.domain_end)

    @property
    def interior_point(self) -> float:
        """An argument at which it is defined and smooth."""
        return self.domain_start + 1 if self.domain_start > -math.inf else 1.0

    @property
    def has_pole(self) -> bool:
        """Whether f(0) is infinite."""
        return bool(np.isinf(self.value(np.zeros(1)))[0])

    @property
    def is_steep(self) -> bool:
        """Whether f'(0) is infinite, so that an argument far below any tolerance still decides the value."""
        return bool(np.isinf(self.derivative(np.zeros(1)))[0])

    def one_sided_derivative(self, u: Vector) -> Vector:
        """The derivative, which at an edge of the domain is its limit, with a huge number for an infinite one."""
        is_at_boundary = u <= self.domain_start + _AT_BOUNDARY
        slopes = self.derivative(np.where(is_at_boundary, self.domain_start, np.minimum(u, self.domain_end)))
        nearby = np.minimum(np.abs(self.derivative(np.full(1, self.domain_start + _NEAR_BOUNDARY))), 1e300)
        huge = np.copysign(_LEAST_INFINITE * nearby**_COMPRESSION, slopes)
        return np.where((is_at_boundary | (u >= self.domain_end)) & np.isinf(slopes), huge, slopes)

    def range(self, u: Box) -> Box:
        """Its values on the part of each interval that is in the domain, rounded outwards."""
        u = Box(*np.clip(u, self.domain_start, self.domain_end))
        if self.period < math.inf:
            u = Box(*(np.where(u.reach > _FARTHEST_PHASE, *pair) for pair in zip((0.0, self.period), u)))
        return hull_of_values(self.value(self._divided(u, self.turning_points)), u.upper != 0)

    def estimators(self, u: Box, points: Matrix, sides: Matrix) -> tuple[Matrix, Matrix]:
        """Slopes and intercepts of lines side·(f(v) - slope·v) >= intercept that hold for all v in the intervals.

        Each is about as near to f at its point as a line on that side can be. The last axis runs over the intervals.
        An intercept that is not finite stands for no line.
        """
        u = Box(*np.clip(u, self.domain_start, self.domain_end))
        if self.inflection_points:
            u = Box(*(np.broadcast_to(end, points.shape) for end in u))
            points = u.clip(points)
            slope = self._envelope_slope(u, points, sides)
            return slope, self._intercept(u, points, slope, sides)
        slope, is_tangent = self.derivative(points), sides * self.curvature >= 0
        intercept = intercept_at(points, self.value(points), slope, sides)
        if is_tangent.all():
            return slope, intercept
        ends = np.array(u)
        values = self.value(ends)
        secant = np.where(u.width > 0, (values[1] - values[0]) / u.width, 0.0)
        at_ends = intercept_at(ends, values, secant, -self.curvature).min(axis=0)
        return np.where(is_tangent, slope, secant), np.where(is_tangent, intercept, at_ends)

    @cached_property
    def curvature(self) -> Vector:
        """1 if f is convex and -1 if it is concave, for an f without inflection points."""
        # At a single point the second derivative may underflow.
        samples = max(self.domain_start, 0.0) + _CURVATURE_SAMPLES
        samples = samples[samples > self.domain_start, None]
        with np.errstate(all="ignore"):
            return np.where((self.second_derivative(samples) < 0).any(axis=0), -1.0, 1.0)

    def _divided(self, u: Box, points: tuple[float, ...]) -> Matrix:
        """The ends of each interval and these points between them, in order. Of periodic points, two periods' worth."""
        inner: list[Any] = list(points)
        if self.period < math.inf:
            inner = [p + self.period * (np.ceil((u.lower - p) / self.period) + k) for p in points for k in (0, 1)]
        return np.sort([u.lower, *map(u.clip, inner), u.upper], axis=0)

    def _envelope_slope(self, u: Box, points: Matrix, sides: Matrix) -> Matrix:
        """The slope at each point of the convex hull of side·f, from the chords between samples to its two sides."""
        shares = np.linspace(0.0, 1.0, _SAMPLES)[1:].reshape(-1, *[1] * points.ndim)
        reach = min(_SEARCHED_WIDTH, self.period)
        left, right = (points + shares * (u.clip(points + step) - points) for step in (-reach, reach))
        at_left, at_right, here = sides * self.value(left), sides * self.value(right), sides * self.value(points)
        # A line through the point itself stays below the samples if its slope is between these two.
        least = np.fmax.reduce((here - at_left) / (points - left), initial=-np.inf)
        most = np.fmin.reduce((at_right - here) / (right - points), initial=np.inf)
        chords = (at_right - at_left[:, None]) / (right - left[:, None])
        heights = np.nan_to_num(at_right - chords * (right - points), nan=np.inf).reshape(-1, *points.shape)
        lowest = np.take_along_axis(chords.reshape(heights.shape), heights.argmin(axis=0)[None], axis=0)[0]
        return sides * np.where(least <= most, np.clip(sides * self.derivative(points), least, most), lowest)

    def _intercept(self, u: Box, points: Matrix, slope: Matrix, sides: Matrix) -> Matrix:
        """A valid intercept for each slope, for a function with inflection points."""
        if self.period < math.inf:
            # From one period to the next, side·(f(v) - slope·v) only falls or only rises. So one end decides.
            falls, width = sides * slope > 0, 1.5 * self.period
            u = Box(
                np.where(falls, u.clip(u.upper - width), u.lower), np.where(falls, u.upper, u.clip(u.lower + width))
            )
            u = Box(*np.where(u.reach > _FARTHEST_PHASE, np.nan, u))
        ends = self._divided(u, self.inflection_points)
        pieces = Box(ends[:-1], ends[1:])
        low, high = pieces.clip(points - _SEARCHED_WIDTH), pieces.clip(points + _SEARCHED_WIDTH)
        for _ in range(_BISECTIONS):  # for the point of each convex piece at which f has this slope
            middle = (low + high) / 2
            is_beyond = sides * (self.derivative(middle) - slope) > 0
            low, high = np.where(is_beyond, low, middle), np.where(is_beyond, middle, high)
        return intercept_on_pieces(ends, self.value(ends), low, self.value(low), self.derivative(low), slope, sides)
