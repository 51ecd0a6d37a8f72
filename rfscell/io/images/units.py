"""Units of length and time, however a file spells them."""

_MICROMETRES = {"Å": 1e-4, "nm": 1e-3, "µm": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}
_LENGTH_NAMES = {"angstrom": "Å", "nanometer": "nm", "millimeter": "mm", "centimeter": "cm", "meter": "m"}
_LENGTH_NAMES |= dict.fromkeys(["um", "micron", "micrometer", "\N{GREEK SMALL LETTER MU}m"], "µm")
_SECONDS = {
    "ms msec millisecond": 1e-3,
    "s sec second": 1,
    "m min minute": 60,
    "h hr hour": 3600,
    "d day": 86400,
}
_HOURS = {name: seconds / 3600 for names, seconds in _SECONDS.items() for name in names.split()}


def unit_name(unit: str) -> str:
    return _LENGTH_NAMES.get(unit.lower().removesuffix("s").replace("metre", "meter"), unit)


def micrometres_in(unit: str) -> float | None:
    return _MICROMETRES.get(unit_name(unit))


def hours_in(unit: str) -> float | None:
    return _HOURS.get(unit.lower()) or _HOURS.get(unit.lower().removesuffix("s"))
