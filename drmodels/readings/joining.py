"""Readings from several tags or files in one frame, in time order."""

import numpy as np
import pandas as pd

from drmodels.readings import limits
from drmodels.readings.records import Notes
from estimators.errors import InputError

# A working column that keeps apart rows which differ only in text, such as two batches of a day.
LABELS = "\0labels"


def _shared_units(frames: list[pd.DataFrame]) -> dict[str, str]:
    units: dict[str, str] = {}
    for frame in frames:
        for tag, unit in frame.attrs.get("units", {}).items():
            if units.setdefault(tag, unit) != unit:
                raise InputError(f"{tag} comes in {units[tag]} and {unit}. Export it in one unit.")
    return units


def _comparable(frames: list[pd.DataFrame]) -> list[pd.DataFrame]:
    timed = [frame for frame in frames if isinstance(frame.index, pd.DatetimeIndex)]
    if timed and len(timed) < len(frames):
        raise InputError("Some sources have times and some have none. Read them separately.")
    zones = {frame.index.tz for frame in timed}
    if len(zones) < 2:
        return frames
    if None in zones:
        raise InputError("Some times have a time zone and some have none. Give timezone=.")
    return [frame.tz_convert("UTC") for frame in frames]


def side_by_side(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Join on the index. Different readings of one tag at one time get a row each."""
    frames = _comparable(frames)
    codes, labels = frames[0].index.append([frame.index for frame in frames[1:]]).factorize()
    pieces: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    ends = np.cumsum([len(frame) for frame in frames])
    for frame, own in zip(frames, np.split(codes, ends[:-1]), strict=True):
        for tag, values in zip(frame.columns, frame.to_numpy().T, strict=True):
            pieces.setdefault(tag, []).append((own, values))
    depth = np.ones(len(labels), dtype=int)
    placed = {}
    for tag, parts in pieces.items():
        at, values = (np.concatenate(side) for side in zip(*parts, strict=True))
        at, values = at[~np.isnan(values)], values[~np.isnan(values)]
        turn = np.zeros(len(at), dtype=int)
        if pd.Index(at).has_duplicates:
            distinct = pd.DataFrame({"at": at, "value": values}).drop_duplicates()
            at, values = distinct["at"].to_numpy(), distinct["value"].to_numpy()
            turn = distinct.groupby("at").cumcount().to_numpy()
            np.maximum.at(depth, at, turn + 1)
        placed[tag] = at, turn, values
    limits.check_shape(int(depth.sum()), len(placed))
    first = np.cumsum(depth) - depth
    table = np.full((depth.sum(), len(placed)), np.nan)
    for column, (at, turn, values) in enumerate(placed.values()):
        table[first[at] + turn, column] = values
    index = labels.repeat(depth).rename(frames[0].index.name)
    joined = pd.DataFrame(table, index=index, columns=list(placed))
    joined.attrs["units"] = _shared_units(frames)
    return joined


def join(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Stack sources that have the same tags, and set those with other tags beside them."""
    if len(frames) == 1:
        return frames[0]
    frames = _comparable(frames)
    spelling: dict[str, str] = {}
    alike: dict[frozenset[str], list[pd.DataFrame]] = {}
    for frame in frames:
        if len({tag.casefold() for tag in frame.columns}) == frame.shape[1]:
            names = {tag: spelling.setdefault(tag.casefold(), tag) for tag in frame.columns}
            units = {names[tag]: unit for tag, unit in frame.attrs["units"].items()}
            frame = frame.rename(columns=names)
            frame.attrs["units"] = units
        alike.setdefault(frozenset(frame.columns), []).append(frame)
    numbered = all(frame.index.name is None for frame in frames)
    if numbered and len(alike) > 1:
        raise InputError(
            "The sources have different tags, and no times to match their rows by. "
            "Name a column that they share with index=."
        )
    limits.check_shape(sum(frame.size for frame in frames), 1)
    stacks = []
    for group in alike.values():
        stacks.append(pd.concat(group, ignore_index=numbered))
        stacks[-1].attrs["units"] = _shared_units(group)
    return stacks[0] if len(stacks) == 1 else side_by_side(stacks)


def in_time_order(frame: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Sort the rows, and drop those that repeat another exactly."""
    if not isinstance(frame.index, pd.DatetimeIndex):
        return frame
    if not frame.index.is_monotonic_increasing:
        frame = frame.sort_index(kind="stable")
        notes.add("The rows were put in time order.")
    if frame.index.has_duplicates:
        shared = frame.index.duplicated(keep=False)
        repeats = np.zeros(len(frame), dtype=bool)
        rows = pd.DataFrame(frame[shared].to_numpy()).assign(time=frame.index[shared])
        repeats[shared] = rows.duplicated().to_numpy()
        if repeats.any():
            frame = frame[~repeats]
            notes.add(f"{repeats.sum()} rows repeat another exactly, and were left out.")
    frame = frame.drop(columns=LABELS, errors="ignore")
    if frame.index.has_duplicates:
        again = frame.index[frame.index.duplicated()]
        remedy = " If the clocks went back then, give timezone=." * (again.tz is None)
        notes.warn(
            f"{len(again)} rows share their time with a different row, first at {again[0]}. "
            f"All were kept.{remedy}"
        )
    present = frame.notna().to_numpy()
    present = present[present.any(axis=1)][:, present.any(axis=0)]
    if present.size and present.mean() <= 0.5:
        notes.warn(
            "Half the cells or more are empty, as when tags are logged at different times. "
            "conditioning.resample, or window= in reconcile, brings such readings together."
        )
    return frame
