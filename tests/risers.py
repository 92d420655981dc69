"""The example riser with any number of branches, each with its valve read."""

from tests.rig import edited


def on_one_device(n):
    return f'bus: field, device_id: 11, input: {n}, unit: "%"'


def riser(count, point=on_one_device, plant="", load="40 %"):
    """The changes that make it, for `example`, `write_site` and `lab.site`. `plant` adds a line to that section."""
    text = edited("trim-and-respond")

    def between(first, last):
        return text[text.index(first) : text.index(last)]

    valves = "".join(f"        b{n}: {{{point(n)}}}\n" for n in range(count))
    branches = "".join(f"        b{n}: {{flow: {10.4 / count:.5f} m3/h}}\n" for n in range(count))
    return (
        (between("        ground: {bus", "    control:"), valves),
        (between("        ground: {flow", "      balancing: dynamic\n"), branches),
        ("load: {zone: D3, schedule: 12 h, season: heating}", f"load: {load}\n      {plant}"),
    )
