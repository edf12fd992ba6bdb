"""The refractive index of an objective's immersion, from what a file says of it."""

import re
from typing import NamedTuple


class _Medium(NamedTuple):
    """An immersion: the makers' words for it, its nominal index, and the range of real ones."""

    pattern: str
    nominal: float
    lowest: float
    highest: float


# Olympus puts one letter after the magnification, as in UPLSAPO60XW, 100XO and 60XS2.
_WATER = _Medium(r"water|wasser|h2o\b|wi?\b|(?<=\dx )w(mp|ir|hr)", 1.33, 1.32, 1.38)
_GLYCEROL = _Medium(r"glyc|gly\b|gi\b", 1.47, 1.43, 1.48)
_SILICONE = _Medium(r"sil(\b|ic|ik)|(?<=\dx )s\d?$", 1.406, 1.39, 1.42)
# Formats that have no word for silicone oil call it oil.
_OIL = _Medium(r"oil|oel\b|öl\b|oi\b|(?<=\dx )o(\d|hr|tirf|\b)", 1.515, 1.39, 1.8)
_AIR = _Medium(r"air\b|dry\b", 1.0, 1.0, 1.01)
_FOR_SEVERAL = r"\b(multi|mi\b|mimm\b|imm\b)"


def index_of(objective: str, stated: float, na: float) -> float:
    """Return the index of the immersion, or 0 if that is unknown.

    The `objective`'s name overrules a `stated` index of another medium, since some programs write
    1 or 1.515 where nobody has set one. No index can be as low as the NA.
    """
    # Part the letters from a number before them: "40xW" and "0.8W" become "40x w" and "0.8 w".
    words = re.sub(r"(\d[x×]|\.\d+)(?=[a-z])", r"\1 ", objective.lower().replace("_", " ")).strip()
    liquids = [one for one in (_WATER, _GLYCEROL, _SILICONE, _OIL) if _is_named(one, words)]
    if _SILICONE in liquids and _OIL in liquids:
        liquids.remove(_OIL)
    named = liquids or ([_AIR] if _is_named(_AIR, words) else [])
    possible = [medium for medium in named if medium.nominal > na]
    is_for_several = len(possible) > 1 or bool(re.search(_FOR_SEVERAL, words))
    is_plausible = 1 <= stated <= 2 and stated > na
    if is_for_several and is_plausible and stated > _AIR.highest:
        return stated
    if len(possible) == 1:
        (medium,) = possible
        agrees = is_plausible and medium.lowest <= stated <= medium.highest
        return stated if agrees else medium.nominal
    return stated if is_plausible and not is_for_several else 0.0


def _is_named(medium: _Medium, words: str) -> bool:
    """Whether one of some words, in lower case, begins with a name of the medium."""
    return bool(re.search(rf"\b({medium.pattern})", words))
