"""The plots that a result calls for, drawn without pyplot or a display."""

import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from drmodels import plots
from drmodels.plots.attention import marked_names
from drmodels.plots.canvas import detached
from drmodels.plots.contents import unpack, without_fault_biases
from drmodels.plots.diagram import undrawable
from estimators.errors import InputError

_DPI = 150
_DRAWING = threading.Lock()  # Matplotlib's settings are shared between threads
_OTHER_SCRIPTS = (
    *("Noto Sans CJK JP", "Noto Sans Thai"),  # Linux
    *("Microsoft YaHei", "Malgun Gothic", "Leelawadee UI"),  # Windows
    "Arial Unicode MS",  # macOS
)
_MOST_TAGS, _FEWEST_TAGS = 4, 2


@dataclass(frozen=True)
class Picture:
    name: str  # safe as a file name
    section: str
    caption: str
    png: bytes


def pictures(outcome: Any, model: Any = None) -> list[Picture]:
    from matplotlib import font_manager, style

    installed = set(font_manager.get_font_names())
    fonts = ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed)]
    # A notebook's dark theme is not to end up on the page. The settings are put back afterwards.
    with _DRAWING, style.context(["default", {"font.family": fonts}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the tables show such a tag
        wanted = _wanted(outcome, model)
        return [Picture(name, section, text, _png(draw)) for name, section, text, draw in wanted]


def _wanted(outcome: Any, model: Any) -> Iterator[tuple[str, str, str, Callable[..., Any]]]:
    result = without_fault_biases(outcome)
    if model is not None and not hasattr(model, "block_data_objects"):
        raise InputError(undrawable(model))
    if model is not None and not undrawable(model):
        caption = "The units and streams of the model, with each meter where it reads."
        yield "flowsheet", "plant", caption, partial(plots.flowsheet, outcome, model)
    if not result.windows["converged"].any():
        return
    if len(result.biases):
        caption = "A bias is significant if its interval leaves out zero."
        yield "biases", "estimates", caption, partial(plots.biases, result)
    if result is outcome and len(result.window_biases) > 1 and result.window_biases.size:
        for k, (device, kind) in enumerate(_telling_biases(result), start=1):
            caption = f"The {kind} of {device}, over time."
            draw = partial(plots.bias_history, result, device, kind)
            yield f"bias_history_{k}_{_file_name(device)}", "estimates", caption, draw
    if len(result.windows) > 1 and result.windows["p_value"].notna().any():
        caption = (
            "A window fails if its readings need more adjustment than their noise explains. "
            "A few scattered failures are normal; a run of them is not."
        )
        yield "global_test", "tests", caption, partial(plots.global_test, result)
    if len(result.windows) > 1 and result.scores.notna().any(axis=None):
        caption = (
            "Orange reads high and blue low. A faulty meter also colours its neighbours. "
            "Where windows share a column, it shows the most extreme."
        )
        yield "scores", "tests", caption, partial(plots.scores, result)
    if result.redundancy > 0:
        caption = (
            "How far the readings lie from the fit, after any estimated bias. "
            "A meter that nothing checks is not adjusted, however wrong it is."
        )
        yield "adjustments", "tests", caption, partial(plots.adjustments, result)
    if len(result.readings) > 1:
        for k, tag in enumerate(_telling_tags(outcome), start=1):
            name = f"measured_{k}_{_file_name(tag)}"
            caption = f"The readings of {tag}, against the reconciled value."
            yield name, "readings", caption, partial(plots.measured, outcome, tag)


def _telling_tags(outcome: Any) -> list[str]:
    """Those of most concern, or else those that were adjusted most."""
    result, _ = unpack(outcome)
    by_size = (result.adjustments**2).mean().sort_values(ascending=False).index
    marked = [tag for tag in marked_names(outcome) if tag in by_size]
    count = min(max(len(marked), _FEWEST_TAGS), _MOST_TAGS)
    return list(dict.fromkeys([*marked, *by_size]))[:count]


def _telling_biases(result: Any) -> list[tuple[str, str]]:
    """Those furthest from neutral, for their sigma."""
    biases = result.window_biases
    value, sigma = (biases.xs(field, axis=1, level=2) for field in ("value", "sigma"))
    sizes = ((value - (value.columns.get_level_values(1) == "gain")) / sigma).abs().mean()
    return sizes.dropna().sort_values(ascending=False).index[:_FEWEST_TAGS].tolist()


def _file_name(tag: Any) -> str:
    return re.sub("[^A-Za-z0-9_-]", "_", str(tag))[:40]


def _png(draw: Callable[..., Any]) -> bytes:
    buffer = io.BytesIO()
    draw(ax=detached()).figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None})
    return buffer.getvalue()
