"""Counts the kernel launches in the scheduled HLO of a GPU program."""

import math
import re

_HEADER = re.compile(r"(ENTRY )?%?([\w.-]+) \(.*\{$")
_OPERATION = re.compile(r" (fusion|custom-call|copy|sort|while|call|conditional)\(")


def _computations(hlo):
    """Each one's lines, by name; the entry's also under None."""
    found, lines = {}, []
    for line in hlo.splitlines():
        if header := _HEADER.match(line):
            lines = found[header[2]] = []
            if header[1]:
                found[None] = lines
        else:
            lines.append(line)
    return found


def count_launches(hlo):
    """A loop's body counts once a trip, and a conditional as its cheapest branch.

    It is infinite if the compiler does not know a loop's trips: the host then waits at each.
    """
    computations = _computations(hlo)

    def named(line, key):
        listed = " ".join(re.findall(key + r"=(\{.*?\}|[%\w.-]+)", line))
        return [total(name) for name in re.findall(r"[\w.-]+", listed)]

    def cost(line):
        match (found := _OPERATION.search(line)) and found[1]:
            case None:
                return 0
            case "call":
                return named(line, "to_apply")[0]
            case "conditional":
                return min(named(line, "(?:branch|true|false)_computations?"))
            case "while":
                trips = re.search(r"known_trip_count\D+(\d+)", line)
                return int(trips[1]) * named(line, "body")[0] if trips else math.inf
        return 1

    def total(name):
        return sum(map(cost, computations[name]))

    return total(None)
