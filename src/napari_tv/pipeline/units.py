"""Units of length and time, as files and layers spell them."""

_METRES = {"pm": 1e-12, "Å": 1e-10, "nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0}
_METRES["inch"] = 0.0254
SECONDS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
NAMES = {
    "pm": "picometer",
    "Å": "angstrom",
    "nm": "nanometer",
    "µm": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "m": "meter",
    "inch": "inch",
    "ns": "nanosecond",
    "µs": "microsecond",
    "ms": "millisecond",
    "s": "second",
    "min": "minute",
    "h": "hour",
}
_SPELLINGS = {name: short for short, name in NAMES.items()} | {
    **dict.fromkeys(("micron", "um", "μm", "\\u00b5m"), "µm"),
    **dict.fromkeys(("å", "\\u00c5", "\\u212b", "ångström"), "Å"),
    **dict.fromkeys(("in", "inche"), "inch"),
    "sec": "s",
    "msec": "ms",
    "usec": "µs",
    "hr": "h",
    "pixel": "",
}


def symbol(unit: object) -> str:
    """Return a unit's usual symbol; "" for none or pixels. An unknown unit stays as written."""
    text = str(unit or "").strip()
    plain = text.lower().replace("metre", "meter")
    if text in NAMES:
        return text
    singular = plain.removesuffix("s")
    return _SPELLINGS.get(plain, _SPELLINGS.get(singular, text))


def is_length(unit: str) -> bool:
    """Whether a symbol is that of a length."""
    return unit in _METRES


def converted(length: float, unit: str, wanted: str) -> float:
    """Return a length in the unit `wanted`, or unchanged if either unit is no known length."""
    if unit == wanted or not (is_length(unit) and is_length(wanted)):
        return length
    # Twelve figures drop the rounding error of the factors, so that 100 nm is just 0.1 µm.
    return float(f"{length * _METRES[unit] / _METRES[wanted]:.12g}")
