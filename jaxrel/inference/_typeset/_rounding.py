"""Numbers for people to read, with the digits that their intervals support. Files of results keep every digit."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

_WITHOUT_INTERVAL = 4  # significant digits
_MOST = 15
_EXACT = Context(prec=28)  # whatever precision the caller has set
_LOPSIDED = 10  # an end this many times as far off as the other has its own, coarser, last digit


def rounded(value: float, lower: float = math.nan, upper: float = math.nan, *, digits: int | None = None) -> str:
    """An estimate, to the place of the second digit of its distance from the nearer end of its interval.

    Without one it has four digits or so many `digits`. By default a whole number stays whole.

    >>> rounded(3467.18, 2533.78, 4744.42), rounded(3467.18), rounded(0.9999712), rounded(554.8, digits=2)
    ('3,470', '3,467', '0.999971', '550')
    """
    return _readable(float(value), digits) if digits else rounded_interval(value, lower, upper)[0]


def rounded_interval(value: float, lower: float, upper: float) -> tuple[str, str, str]:
    """The estimate and both ends. The ends are rounded outwards, so they never claim more than was shown.

    >>> rounded_interval(0.95, 0.8996, 0.98)
    ('0.950', '0.899', '0.980')
    """
    value, lower, upper = float(value), float(lower), float(upper)
    distances = [abs(end - value) for end in (lower, upper)]
    nearest = min((distance for distance in distances if 0 < distance < math.inf), default=None)
    if nearest is None:
        return _readable(value), _readable(lower), _readable(upper)
    least, most = [
        _at_place(end, _power(distance if math.inf > distance > _LOPSIDED * nearest else nearest) - 1, rule)
        for end, distance, rule in zip((lower, upper), distances, (ROUND_FLOOR, ROUND_CEILING), strict=True)
    ]
    return _at_place(value, _power(nearest) - 1), least, most


def with_interval(value: float, lower: float, upper: float, unit: str | None = None) -> str:
    """An estimate with its unit and interval, for a sentence. An end that is NaN makes a one-sided bound of the other.

    >>> with_interval(3467.18, 2533.78, 4744.42, "hours")
    '3,470 hours (2,530 to 4,750)'
    >>> with_interval(0.7748, 0.6684, math.nan)
    '0.77 (at least 0.66)'
    """
    shown, least, most = rounded_interval(value, lower, upper)
    shown += f" {unit}" if unit else ""
    if math.isnan(lower):
        return shown if math.isnan(upper) else f"{shown} (at most {most})"
    return f"{shown} (at least {least})" if math.isnan(upper) else f"{shown} ({least} to {most})"


def _readable(value: float, digits: int | None = None) -> str:
    if not math.isfinite(value) or not value:
        return _at_place(value, 0)
    shortest = int(Decimal(f"{value:.{_MOST}g}").normalize(_EXACT).as_tuple().exponent)
    if shortest >= 0 and digits is None and abs(value) < 1e9:
        return f"{value:,.0f}"
    return _at_place(value, max(_power(abs(value)) - (digits or _WITHOUT_INTERVAL) + 1, shortest), least=1)


def _power(size: float) -> int:
    return Decimal(f"{size:.12g}").adjusted()


def _at_place(value: float, place: int, rule: str = ROUND_HALF_EVEN, least: int = 2) -> str:
    """To a multiple of 10^place, but with the `least` digits, and enough to tell a probability from 1."""
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else "infinite" if value > 0 else "-infinite"
    if not value:
        return "0"
    power = _power(abs(value))
    place = min(place, power - least + 1)
    if 0.99 < value < 1:
        place = min(place, max(_power(1 - value) - 1, int(Decimal(repr(value)).as_tuple().exponent)))
    number = Decimal(f"{value:.{_MOST}g}").quantize(Decimal(1).scaleb(max(place, power - _MOST + 1)), rule, _EXACT)
    return f"{number:,f}" if -5 < power < 9 else f"{number:e}".replace("e+", "e")
