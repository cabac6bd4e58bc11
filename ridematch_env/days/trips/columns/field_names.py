"""The field that a column's name suggests."""

import re

from .words import UNKNOWN, meanings, squash

TIME_UNITS = {"milliseconds", "seconds", "minutes", "hours"}
_LENGTH_UNITS = {"km", "miles", "metres", "feet"}


def field_of(name: str) -> tuple[str, int] | None:
    """The field that a name suggests, and a rank: lower is surer."""
    found = meanings(name)
    words, doubt = set(found) - {UNKNOWN}, 10 * found.count(UNKNOWN)
    sides = words & {"start", "end"}
    place = "origin" if "start" in words else "destination"
    person = words & {"driver", "rider", "user"}
    doubt += 5 * bool(person)
    if len(sides) == 2 or not words:
        return None
    if axes := words & {"lat", "lon"}:
        if "release" in words and not sides:
            return None
        if not sides:  # A bare latitude beside a drop-off latitude is the pickup's.
            return (f"origin_{min(axes)}", 50) if words == axes and not doubt else None
        return (place if len(axes) == 2 else f"{place}_{min(axes)}"), doubt
    if words == {"path"}:
        return "origin", doubt
    if "id" in words:
        ours = words <= {"id", "trip", "release"} and not doubt
        ours = ours and not re.search("station|block|gps|service", squash(name))
        return ("id", int(words == {"id"})) if ours else None
    if "point" in words:
        return (place, doubt) if sides else None
    if words - {"user", "trip", "release"} == {"role"}:
        return "role", doubt
    if words in ({"is", "driver"}, {"is", "rider"}, {"driver"}) and UNKNOWN not in found:
        return "role", 20
    if words - {"user", "trip", "release"} == {"type"}:
        return "role", 30
    if not sides and (rest := words - {"trip"}):
        if rest <= _LENGTH_UNITS | {"distance"} and (rest != {"metres"} or "distance" in rest):
            return "distance", doubt
        timed = "duration" in rest or ("trip" in words and bool(rest & TIME_UNITS))
        if timed and rest <= TIME_UNITS | {"duration", "time"}:
            return "duration", doubt
        if squash(name) in ("traveltime", "triptime", "ridetime"):
            return "duration", 5
    return _time_field(words - person - TIME_UNITS - {"trip"}, doubt)


def _time_field(words: set[str], doubt: int) -> tuple[str, int] | None:
    clock, subject = words & {"time", "date"}, words - {"time", "date"}
    if doubt >= 10 and not (clock and subject):
        return None
    if subject - {"start"} == {"calendar"} and "time" not in clock:
        return "date", 9
    doubt += not clock
    if "cancel" in subject:
        ours = subject <= {"cancel", "release"} and doubt < 10
        return ("cancellation", doubt + 2 * (clock == {"date"})) if ours else None
    if "latest" in subject:
        return ("latest_arrival", doubt) if subject <= {"latest", "end"} else None
    if "earliest" in subject:
        return ("earliest_departure", doubt - 5) if subject <= {"earliest", "start"} else None
    if subject == {"release"}:
        return "release", doubt + 2 * (clock == {"date"})
    if subject - {"release"} == {"end"}:
        return ("end_date" if clock == {"date"} else "end_time"), doubt + len(subject)
    if subject - {"release"} == {"start"} or (clock and not subject):
        rank = doubt + len(subject) if subject else 8
        return ("date" if clock == {"date"} else "earliest_departure"), rank
    return None
