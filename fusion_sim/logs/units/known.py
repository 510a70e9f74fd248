"""The units that convert into each other."""

import unicodedata
from dataclasses import dataclass
from fractions import Fraction

from fusion_sim.arrays import Floats

PLAIN = "1"
"""The unit of a plain number."""
MULTIPLES = {"K": 10**3, "k": 10**3, "Mil": 10**6, "M": 10**6, "Bil": 10**9, "Tri": 10**12}
"""How dashboards shorten plain numbers: 1.05 K is 1,050."""


@dataclass(frozen=True)
class Unit:
    """A reading x in this unit is (x + shift) · size in the base unit of its `quantity`."""

    quantity: str
    size: Fraction = Fraction(1)
    shift: Fraction = Fraction(0)

    def convert(self, values: Floats, to: "Unit") -> Floats:
        """Whole numerators and one division, so that 950 mV is the double nearest to 0.95 V."""
        scale = self.size / to.size
        offset = self.shift * scale - to.shift
        slope = float(scale.numerator * offset.denominator)
        intercept = float(offset.numerator * scale.denominator)
        return (values * slope + intercept) / float(scale.denominator * offset.denominator)


_POWERS = {
    "f": -15,
    "p": -12,
    "n": -9,
    "μ": -6,
    "u": -6,
    "m": -3,
    "c": -2,
    "h": 2,
    "k": 3,
    "M": 6,
    "G": 9,
    "T": 12,
}
_SCALES = {"": Fraction(1), **{prefix: Fraction(10) ** power for prefix, power in _POWERS.items()}}
_BINARY = {prefix: Fraction(1024**power) for power, prefix in enumerate(("Ki", "Mi", "Gi", "Ti"), 1)}
_BASES = (
    *("V", "A", "W", "VA", "var", "VAr", "Wh", "Ah", "J", "Ω", "F", "H", "T", "S", "S/cm", "Hz", "N", "Pa"),
    *("m", "g", "s", "L", "m/s", "L/min", "g/m3", "g/L", "W/m2", "lx", "Sv", "Sv/h", "Bq", "B", "B/s", "b/s"),
)
_DEGREES = ("", "°", "o", "*", "deg", "Deg", "degrees")
_CELSIUS = Unit("K", shift=Fraction("273.15"))
_FAHRENHEIT = Unit("K", Fraction(5, 9), Fraction("459.67"))
_UNITS = {
    **{prefix + base: Unit(base, scale) for base in _BASES for prefix, scale in _SCALES.items()},
    **{prefix + base: Unit(base, scale) for base in ("B", "B/s", "b/s") for prefix, scale in _BINARY.items()},
    **{prefix + "bar": Unit("Pa", 10**5 * _SCALES[prefix]) for prefix in ("", "m", "k")},
    # Small boards cannot always print a degree sign. A lone F is far more often Fahrenheit than farads.
    **{degree + name: _CELSIUS for degree in _DEGREES for name in ("C", "Celsius", "celsius")},
    **{degree + name: _FAHRENHEIT for degree in _DEGREES for name in ("F", "Fahrenheit", "fahrenheit")},
    **dict.fromkeys(("K", "°K"), Unit("K")),
    **dict.fromkeys(("%", "%H", "%RH", "%rH"), Unit("%")),
    **dict.fromkeys(("lux", "Lux"), Unit("lx")),
    **dict.fromkeys(("min", "mins"), Unit("s", Fraction(60))),
    **dict.fromkeys(("h", "hour", "hours"), Unit("s", Fraction(3600))),
    **dict.fromkeys(("day", "days"), Unit("s", Fraction(86400))),
    "psi": Unit("Pa", Fraction("6894.757")),
    "inHg": Unit("Pa", Fraction("3386.389")),
    "in": Unit("m", Fraction("0.0254")),
    "ft": Unit("m", Fraction("0.3048")),
    "km/h": Unit("m/s", Fraction(1000, 3600)),
    "mph": Unit("m/s", Fraction("0.44704")),
    "kn": Unit("m/s", Fraction(1852, 3600)),
    "ppm": Unit("ppm"),
    "ppb": Unit("ppm", Fraction(1, 1000)),
}


def _spelling(name: str) -> str:
    """One spelling for µ and μ, ℃ and ° C, m³ and m3."""
    return "".join(unicodedata.normalize("NFKC", name).split())


def is_known(name: str) -> bool:
    return _spelling(name) in _UNITS


def unit_named(name: str) -> Unit:
    """A unit that is not known is a quantity of its own, and converts to nothing else."""
    spelling = _spelling(name)
    return _UNITS.get(spelling, Unit(spelling))
