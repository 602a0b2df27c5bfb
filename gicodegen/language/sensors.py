"""Measurements that come from one sensor, and that a gate therefore judges together."""

from collections.abc import Collection, Iterable, Mapping

from gicodegen.errors import ModelError


def read_sensors(
    sensors: object, measurements: Collection[str], distributed: Collection[str]
) -> dict[str, tuple[str, ...]]:
    example = "{'gps': ['east', 'north']}"
    if sensors is not None and not isinstance(sensors, Mapping):
        raise ModelError(f"sensors must be a dict such as {example}, not a {type(sensors).__name__}.")
    found: dict[str, tuple[str, ...]] = {}
    owners: dict[str, str] = {}
    for sensor, listed in (sensors or {}).items():
        names = list(listed) if isinstance(listed, Iterable) and not isinstance(listed, str) else [listed]
        if not (sensor and names and all(isinstance(text, str) for text in (sensor, *names))):
            raise ModelError(
                f"sensors takes names of measurements, as in {example}, not {sensor!r}: {listed!r}."
            )
        members = [member for name in names for member in _entries(name, sensor, measurements)]
        if sensor in measurements and sensor not in members:
            raise ModelError(f"{sensor!r} names both a sensor and another measurement. Rename the sensor.")
        for member in members:
            if member in owners:
                raise ModelError(
                    f"sensors lists {member!r} under {owners[member]!r} and again under {sensor!r}.",
                    name=member,
                )
            if member in distributed and len(members) > 1:
                raise ModelError(
                    f"{member!r} has a distribution, so a gate judges it by itself. Take it out of sensors.",
                    name=member,
                )
            owners[member] = sensor
        found[sensor] = tuple(name for name in measurements if name in members)
    return found


def _entries(name: str, sensor: str, measurements: Collection[str]) -> list[str]:
    """A vector or a rotation in h stands for its entries."""
    if name in measurements:
        return [name]
    entries: list[str] = []
    while (entry := f"{name}_{len(entries)}") in measurements:
        entries.append(entry)
    if all(f"{name}_{part}" in measurements for part in "wxyz"):
        return [f"{name}_{part}" for part in "wxyz"]
    if not entries:
        raise ModelError(
            f"sensors[{sensor!r}] has {name!r}, which is not one of the measurements {list(measurements)}.",
            name=name,
        )
    return entries
