"""xarray's DataArray and MNE's Epochs as named arrays. Neither package is imported."""

from typing import Any

import numpy as np
import pandas as pd

from torch_gmlm._support.errors import InputError
from torch_gmlm.tables.files.content import Array, Bundle
from torch_gmlm.tables.table import Table


def is_named_array(source: Any) -> bool:
    return _is(source, "xarray", "DataArray") or bool(_epochs_in(source))


def named_arrays(source: Any, facts: list[str]) -> Bundle:
    """An axis's own coordinate is an array too if it is among the `facts`, such as the response."""
    return _epochs(epochs) if (epochs := _epochs_in(source)) else _data_array(source, facts)


def _is(source: Any, package: str, name: str) -> bool:
    classes = type(source).__mro__
    return any((c.__module__.partition(".")[0], c.__name__) == (package, name) for c in classes)


def _epochs_in(source: Any) -> list[Any]:
    """scikit-learn's splits turn Epochs into a list of them."""
    parts = source if isinstance(source, list) else [source]
    return parts if all(_is(part, "mne", "BaseEpochs") for part in parts) else []


def _data_array(array: Any, facts: list[str]) -> Bundle:
    axes = list(map(str, array.dims))
    levels = [array[dim].to_numpy() if dim in array.coords else None for dim in array.dims]
    objects: dict[str, Array | Table] = {
        str(name): Array.of(coordinate.to_numpy(), list(map(str, coordinate.dims)))
        for name, coordinate in array.coords.items()
        if coordinate.ndim == 1 and name != "x" and (name in facts or name not in array.dims)
    }
    objects["x"] = Array.of(np.array(array), axes, levels)
    return Bundle("the DataArray", objects, response="", samples_first=True)


def _epochs(parts: list[Any]) -> Bundle:
    """Bad channels are gaps. Those that record the stimulus would give away the answer."""
    first = parts[0]
    if any(p.ch_names != first.ch_names or not np.array_equal(p.times, first.times) for p in parts):
        raise InputError("the Epochs differ in their channels or times; join them with MNE first")
    picks = [k for k, kind in enumerate(first.get_channel_types()) if kind != "stim"]
    channels = [first.ch_names[k] for k in picks]
    blocks, events = [], []
    for part in parts:
        blocks.append(np.array(part.get_data(picks=picks)))  # which drops the rejected epochs
        blocks[-1][:, np.isin(channels, part.info["bads"])] = np.nan
        names = {code: name for name, code in part.event_id.items()}
        events += [names.get(code, str(code)) for code in part.events[:, 2]]
    if not events:
        raise InputError("the Epochs are empty. Were all of them rejected?")
    levels = [None, channels, np.round(first.times, 12)]
    objects: dict[str, Array | Table] = {
        "x": Array.of(np.concatenate(blocks), ["epoch", "channel", "time"], levels),
        "event": Array.of(np.array(events, object), ["epoch"]),
    }
    if all(part.metadata is not None for part in parts):
        objects["metadata"] = Table.of(pd.concat([p.metadata for p in parts], ignore_index=True))
    return Bundle("the Epochs", objects, response="event", samples_first=True)
