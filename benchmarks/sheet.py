"""Where a benchmark writes its tables and plots."""

from __future__ import annotations

import contextlib
import os
import platform
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from matplotlib.figure import Figure
from tqdm import tqdm

Item = TypeVar("Item")


def machine() -> str:
    """One line about what the benchmarks run on."""
    return (
        f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}."
    )


def processor_ticks() -> tuple[int, int] | None:
    """The time for which this machine has worked, and that its host has withheld. Linux only."""
    with contextlib.suppress(OSError):
        fields = Path("/proc/stat").read_text(encoding="ascii").split()[1:9]
        user, nice, system, _, _, hard, soft, stolen = map(int, fields)
        return user + nice + system + hard + soft, stolen
    return None


def withheld(before: tuple[int, int] | None, after: tuple[int, int] | None) -> str:
    """One line on what a virtual machine's host did to the timings between two readings."""
    if before is None or after is None:
        return "It is not known how much processor time a host withheld."
    worked, stolen = after[0] - before[0], after[1] - before[1]
    return f"The host withheld {stolen / max(worked + stolen, 1):.0%} of the processor time wanted."


@dataclass
class Sheet:
    """One benchmark's page. What is added to it is printed at once.

    Attributes:
        name: Names its files in `folder`.
        quick: Whether to take only a small sample.
    """

    name: str
    folder: Path
    quick: bool = False
    _blocks: list[str] = field(default_factory=list)

    def heading(self, title: str) -> None:
        """Start a section."""
        self.text(f"## {title}{' (quick sample)' if self.quick else ''}")

    def text(self, markdown: str) -> None:
        """Add a paragraph."""
        self._blocks.append(markdown.strip())
        print(self._blocks[-1], end="\n\n", flush=True)

    def table(self, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
        """Add a table."""
        lines = [header, ["---"] * len(header), *rows]
        self.text("\n".join(f"| {' | '.join(map(str, line))} |" for line in lines))

    def progress(self, items: Iterable[Item]) -> Iterable[Item]:
        """`items`, with a progress bar on standard error if that is a terminal."""
        return tqdm(list(items), desc=self.name, leave=False, disable=None)

    @contextlib.contextmanager
    def figure(self, width: float = 9.0, height: float = 3.6) -> Iterator[Figure]:
        """The page's plot, sized in inches, and saved when the block ends."""
        figure = Figure((width, height), layout="constrained")
        yield figure
        figure.savefig(self.folder / f"{self.name}.png", dpi=120)
        self.text(f"![{self.name}]({self.name}.png)")

    def save(self) -> None:
        """Write the page."""
        page = "\n\n".join([*self._blocks, machine()])
        (self.folder / f"{self.name}.md").write_text(f"{page}\n", encoding="utf-8")
