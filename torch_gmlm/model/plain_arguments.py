"""A model's arguments as plain data, for a file that holds no code."""

import dataclasses
from typing import Any

from torch_gmlm import manifolds
from torch_gmlm._support.errors import InputError


def arguments_to_data(arguments: dict[str, Any]) -> dict[str, Any]:
    return {
        key: [*map(_manifold_to_data, value)] if key.endswith("_manifolds") else value
        for key, value in arguments.items()
    }


def arguments_from_data(data: dict[str, Any], **own_manifolds: Any) -> dict[str, Any]:
    """Manifolds that users wrote are not in the file, so the caller gives them."""
    return data | {
        key: given or [_manifold_from_data(key, entry) for entry in data[key]]
        for key, given in own_manifolds.items()
        if key in data
    }


def _manifold_to_data(manifold: Any) -> dict[str, Any]:
    name = type(manifold).__name__
    if getattr(manifolds, name, None) is not type(manifold):
        return {"name": name, "arguments": None}
    return {"name": name, "arguments": dataclasses.asdict(manifold)}


def _manifold_from_data(key: str, entry: dict[str, Any]) -> manifolds.Manifold:
    if entry["arguments"] is None or entry["name"] not in manifolds.__all__:
        raise InputError(
            f"the model uses the manifold {entry['name']}, which is not part of torch-gmlm; "
            f"pass it with GMLM.load(path, {key}=...)"
        )
    return getattr(manifolds, entry["name"])(**entry["arguments"])
