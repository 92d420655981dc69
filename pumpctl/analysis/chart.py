"""Charts as lists of lines, dots and texts, which a template writes as SVG and Pillow as PNG."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from math import ceil, floor, log10
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from PIL import Image, ImageDraw, ImageFont

TEMPLATES = Environment(
    loader=PackageLoader("pumpctl.analysis"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
)
BLUE, GREY, GREEN, ORANGE, INK, GRID = "#1f6fb2", "#9aa5b1", "#2e8b57", "#d9730d", "#1c2630", "#e6ebf0"
# The usual width of a letter, in pixels.
LETTER = 8
FONTS = ("DejaVuSans.ttf", "LiberationSans-Regular.ttf", "Arial.ttf")

Line = tuple[Sequence[float], Sequence[float]]


class Shape(NamedTuple):
    """In pixels from the top left. `size` is a line's width or a dot's radius, and a bar is a wide line."""

    kind: Literal["line", "area", "dot", "text"]
    points: list[tuple[float, float]]
    colour: str = INK
    size: float = 1.0
    dashes: str = "none"
    text: str = ""
    anchor: str = "middle"


class Axis(NamedTuple):
    """With `names`, it has those in place of a scale and a grid. If `dated`, its values are seconds since 1970."""

    label: str
    low: float
    high: float
    names: Mapping[int, str] | None = None
    dated: bool = False

    @classmethod
    def over(cls, label: str, values: Iterable[float], margin: float = 1.05) -> "Axis":
        return cls(label, 0.0, margin * max([0.0, *values]) or 1.0)

    @classmethod
    def around(cls, label: str, low: float, high: float) -> "Axis":
        """With a margin, but none that crosses zero."""
        margin = 0.05 * (high - low or abs(high) or 1.0)
        return cls(label, max(0.0, low - margin) if low >= 0 else low - margin, high + margin)

    def share(self, value: float) -> float:
        return (value - self.low) / (self.high - self.low)

    def ticks(self) -> Mapping[int, str] | Mapping[float, str]:
        least = abs(self.high - self.low) / 8
        if self.dated:
            return _dates(self.low, self.high, least)
        step = next(size for n in (1, 2, 5, 10) if (size := n * 10.0 ** floor(log10(least))) >= least)
        steps = range(ceil(self.low / step), floor(self.high / step) + 1)
        return self.names or {n * step: f"{n * step:,.10g}" for n in steps}


def _dates(low: float, high: float, least: float) -> dict[float, str]:
    """Whole hours, days or months, at least `least` seconds apart."""
    step = next((3600 * hours for hours in (1, 3, 6, 12, 24, 48, 96, 168, 336) if 3600 * hours >= least), None)
    if step:
        times = [n * step for n in range(ceil(low / step), floor(high / step) + 1)]
    else:
        months = np.arange(*np.array([low, high + 31 * 86400], "int64").astype("M8[s]").astype("M8[M]"))
        times = [each for each in months.astype("M8[s]").astype("int64").tolist() if low <= each <= high]
        times = times[:: ceil(len(times) / 8)]
    return {
        each: format(datetime.fromtimestamp(each, UTC), "%b %Y" if not step else "%H:%M" if each % 86400 else "%d %b")
        for each in times
    }


class Chart:
    """It grows downwards: each `axes` begins a panel, on which the calls that follow draw."""

    width = 800

    def __init__(self) -> None:
        self.height = 0
        self.shapes: list[Shape] = []
        self._legend: dict[str, Shape] = {}

    def axes(self, x: Axis, y: Axis, height: int) -> None:
        left, right = max(64, 16 + LETTER * max(map(len, y.ticks().values()))), self.width - (40 if x.dated else 24)
        top = self.height + (36 if y.label else 12)
        bottom, self.height = top + height, top + height + (56 if x.label else 30)
        self._x, self._y, self._box = x, y, (left, right, top, bottom)
        for value, name in x.ticks().items():
            at = self.place(value, 0)[0]
            self.shapes += [] if x.names else [Shape("line", [(at, top), (at, bottom)], GRID)]
            self.text(name, at, bottom + 16)
        for value, name in y.ticks().items():
            at = self.place(0, value)[1]
            self.shapes += [] if y.names else [Shape("line", [(left, at), (right, at)], GRID)]
            self.text(name, left - 8, at, "end")
        self.shapes.append(Shape("line", [(left, top), (left, bottom), (right, bottom)]))
        self.text(x.label, (left + right) / 2, bottom + 40)
        self.text(y.label, 8, top - 20, "start")

    def place(self, x: float, y: float) -> tuple[float, float]:
        left, right, top, bottom = self._box
        across, up = self._x.share(float(x)), self._y.share(float(y))
        return round(left + (right - left) * across, 1), round(bottom - (bottom - top) * up, 1)

    def text(self, text: str, x: float, y: float, anchor: str = "middle") -> None:
        self.shapes.append(Shape("text", [(x, y)], text=text, anchor=anchor))

    def line(self, line: Line, colour: str, label: str = "", dashes: str = "none") -> None:
        # In finer steps, so that it ends at the panel's edge and not a whole step short of it.
        steps = np.arange(20 * len(line[0]) - 19) / 20
        inside = self._inside(np.interp(steps, range(len(each)), each).tolist() for each in line) if line[0] else []
        self._add([Shape("line", inside[::10] + inside[-1:], colour, 2, dashes)] if inside else [], label)

    def series(self, values: np.ndarray, each: int, colour: str, label: str) -> None:
        """Even steps across the panel, with NaN as a gap. `each` become one mean, in a band of their range."""
        firsts, known = np.arange(0, len(values), each), np.isfinite(values)
        counts = np.add.reduceat(known, firsts, dtype=int)
        means = np.add.reduceat(np.where(known, values, 0), firsts, dtype=float) / np.maximum(counts, 1)
        lows, highs = np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)
        middles = (firsts + np.minimum(firsts + each, len(values))) / 2
        times = self._x.low + (self._x.high - self._x.low) * middles / len(values)
        for first, end in np.flatnonzero(np.diff(counts > 0, prepend=False, append=False)).reshape(-1, 2):
            # A lone step is given a width, so that it shows.
            run, nudges = (range(first, end), [0.0] * (end - first)) if end - first > 1 else ([first] * 2, [-1.0, 1.0])
            mean, low, high = (
                [(x + nudge, y) for n, nudge in zip(run, nudges, strict=True) for x, y in [self.place(times[n], ys[n])]]
                for ys in (means, lows, highs)
            )
            self.shapes += [Shape("area", low + high[::-1], colour + "40")] * (each > 1)
            self._add([Shape("line", mean, colour, 1.5)], label)

    def dots(self, line: Line, colour: str, label: str, radius: float) -> None:
        self._add([Shape("dot", [point], colour, radius) for point in self._inside(line)], label)

    def bar(self, start: tuple[float, float], end: tuple[float, float], size: float, colour: str, label: str) -> None:
        self._add([Shape("line", [self.place(*start), self.place(*end)], colour, round(size, 1))], label)

    def legend(self) -> None:
        x, self.height = 64, self.height + 26 * bool(self._legend)
        for label, shape in self._legend.items():
            if x + 36 + LETTER * len(label) > self.width:
                x, self.height = 64, self.height + 24
            y = self.height - 14.0
            sample = [(x + along, y) for along in ((14.0,) if shape.kind == "dot" else (0.0, 28.0))]
            self.shapes.append(shape._replace(points=sample, size=min(shape.size, 12)))
            self.text(label, x + 36, y, "start")
            x += 52 + LETTER * len(label)

    def _inside(self, line: Iterable[Sequence[float]]) -> list[tuple[float, float]]:
        pairs = zip(*line, strict=True)
        return [self.place(x, y) for x, y in pairs if 0 <= self._x.share(x) <= 1 and 0 <= self._y.share(y) <= 1]

    def _add(self, shapes: list[Shape], label: str) -> None:
        self.shapes += shapes
        if label and shapes:
            self._legend[label] = shapes[0]

    def save(self, path: Path) -> None:
        """As SVG or PNG, by its name. A PNG has no dashes."""
        if path.suffix.lower() == ".svg":
            path.write_text(TEMPLATES.get_template("chart.svg").render(chart=self, standalone=True), "utf-8")
            return
        # Pillow does not smooth its lines, so they are drawn large and then reduced.
        image = Image.new("RGB", (4 * self.width, 4 * self.height), "white")
        draw, (font, ascii_only) = ImageDraw.Draw(image), _font(4 * 14)
        for shape in self.shapes:
            points = [(4 * x, 4 * y) for x, y in shape.points]
            if shape.kind == "line":
                draw.line(points, shape.colour, round(4 * shape.size))
            elif shape.kind == "area":
                draw.polygon(points, shape.colour)
            elif shape.kind == "dot":
                draw.circle(points[0], 4 * shape.size, shape.colour)
            else:
                plain = unicodedata.normalize("NFKD", shape.text).encode("ascii", "ignore").decode()
                anchor = {"start": "lm", "middle": "mm", "end": "rm"}[shape.anchor]
                draw.text(points[0], plain if ascii_only else shape.text, shape.colour, font, anchor)
        image.reduce(2).save(path, "PNG")


def _font(size: int) -> tuple[ImageFont.FreeTypeFont | ImageFont.ImageFont, bool]:
    """One of the system's, or else Pillow's own. Also whether it has only ASCII."""
    for name in FONTS:
        with suppress(OSError):
            return ImageFont.truetype(name, size), False
    return ImageFont.load_default(size), True
