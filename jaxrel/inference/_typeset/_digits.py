"""Numbers as text, with the digits that their errors support."""

import math
from decimal import Context, Decimal

from jaxrel.inference._typeset._sheet import Cell

_MOST_DIGITS = 8
_EXACT = Context(prec=28)  # whatever precision the caller has set
_PLAIN = range(-4, 6)  # the powers of ten that are written out


def measured(value: float, error: float) -> Cell:
    """A simulated value, cut where its error is: after one digit, or two if the first is 1 or 2.

    >>> measured(0.012345, 0.00071)[:2], measured(-1.2345e-7, 1.34e-9)[:2]
    (('0.0123', '0.0007'), ('-1.235e-07', '0.013e-07'))
    """
    if not math.isfinite(value):
        return Cell(significant(value))
    if not 0 < error < math.inf or (value and _power(value) - _power(error) >= _MOST_DIGITS - 1):
        return Cell(significant(value, zeros=False), significant(error, 1))
    place = _power(error, 2) - (f"{error:.1e}" < "3")
    power = max(_power(error, 2), _rounded(value, place).adjusted())
    return Cell(_written(value, place, power), _written(error, place, power))


def estimated(value: float, stderr: float) -> str:
    """An estimate with four digits, or as many as reach the second of its standard error."""
    known = value and math.isfinite(value) and 0 < stderr < math.inf
    return significant(value, min(max(_power(value) - _power(stderr) + 2, 4), _MOST_DIGITS) if known else 4)


def significant(value: float, digits: int = 4, *, zeros: bool = True) -> str:
    """A number with so many digits. Those at the end that are 0 stay if `zeros`."""
    if not math.isfinite(value) or not value:
        return "n/a" if math.isnan(value) else f"{value + 0.0:g}"
    power = _power(value, digits)
    place = power - digits + 1
    if not zeros:
        place = int(_rounded(value, place).normalize(_EXACT).as_tuple().exponent)
    return _written(value, min(place, 0) if power in _PLAIN else place, power)


def decimals(value: float, places: int) -> str:
    """A number whose differences matter, such as an AIC."""
    return _written(value, -places, 0) if abs(value) < 1e12 else significant(value, _MOST_DIGITS)


def share(value: float, replicates: int) -> str:
    """A simulated probability, up to the first digit of its binomial error, with at least two decimals."""
    error = math.sqrt(value * (1 - value) / replicates) if 0 < value < 1 else 1.0
    return decimals(value, max(2, -_power(error, 1)))


def _power(value: float, digits: int = 17) -> int:
    """The power of ten of the first digit, once the value is rounded to so many."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def _rounded(value: float, place: int) -> Decimal:
    rounded = Decimal(value).quantize(Decimal(f"1e{place}"), context=_EXACT)
    return rounded or rounded.copy_abs()  # no -0


def _written(value: float, place: int, power: int) -> str:
    """The value rounded to a multiple of 10^place, as a multiple of 10^power if that is very small or large."""
    rounded = _rounded(value, place)
    return f"{rounded:f}" if power in _PLAIN else f"{rounded.scaleb(-power, _EXACT):f}e{power:+03d}"
