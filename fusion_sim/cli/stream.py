"""`stream`."""

import io
import sys
from typing import Annotated, Any

import typer

from fusion_sim.cli import log_options, options
from fusion_sim.terminal import is_unread
from fusion_sim.text import printable_line


def _tell(line: str) -> None:
    print(printable_line(line), file=sys.stderr, flush=True)


@log_options.with_log_options
def stream(
    scenario: options.ScenarioArgument,
    settings: options.Settings = None,
    answer_only: Annotated[
        bool, typer.Option("--answer-only", help="Run only the first rule, for one line a window.")
    ] = False,
    **layout: Any,
) -> None:
    """Decide on samples from standard input, and write a line of JSON for each decision."""
    from fusion_sim.logs.reader import layout_with
    from fusion_sim.scenario.files import load
    from fusion_sim.workflows.live.stream import Stream

    loaded = load(scenario, options.changes(settings))
    _tell("Designing the rules...")
    feed = Stream(loaded, layout_with(loaded.log, log_options.layout_keys(layout)), answer_only, _tell)
    source: Any = sys.stdin.buffer if sys.stdin else io.BytesIO()
    _tell("Reading standard input...")
    try:
        for lines in feed.decisions(source):
            # A write for each line, so that Ctrl-C cuts none in two.
            for line in lines:
                sys.stdout.write(line + "\n")
            sys.stdout.flush()
            if is_unread(sys.stdout):
                break
    finally:
        for sentence in feed.counts():
            _tell(sentence)
