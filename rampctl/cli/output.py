"""Where commands write: results on standard output, progress and logs on standard error."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.segment import Segment, Segments
from rich.table import Table
from rich.text import Text

_WIDTH_OFF_A_TERMINAL = 1000


class _Console(Console):
    def __init__(self, *, stderr: bool) -> None:
        # Markup is off so that a user's text, such as a name in square brackets, is shown as it was written.
        super().__init__(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=stderr)
        self.has_json = False

    def on_broken_pipe(self) -> None:
        """The reader, such as `head`, has seen enough. The work goes on, and its files are still written."""
        self.quiet = True
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())


results = _Console(stderr=False)
messages = _Console(stderr=True)


def print_json(content: Mapping[str, Any]) -> None:
    results.print(Segments([Segment(json.dumps(content, indent=2, allow_nan=False) + "\n")]))
    results.has_json = True


def print_table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> None:
    """Aligned columns. Off a terminal no cell is wrapped, so that the text can be searched."""
    table = Table(*header, box=None, show_header=bool(header), pad_edge=False)
    for row in rows:
        table.add_row(*row)
    for column in table.columns:
        column.overflow = "fold"
    options = results.options if results.is_terminal else results.options.update(width=_WIDTH_OFF_A_TERMINAL)
    for segments in results.render_lines(table, options, pad=False):
        line = Text.assemble(*((segment.text, segment.style or "") for segment in segments))
        line.rstrip()
        results.print(line)


def progress_bar() -> Progress:
    """A bar on standard error that leaves nothing behind."""
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=messages,
        transient=True,
        disable=not messages.is_terminal,
    )
