"""The paths among a driver's options, which start at the rig file's folder."""

import itertools
import types
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel

from opt_scope.text_files import choices_of, with_home


def anchored(value: Any, kind: Any, folder: Path) -> Any:
    """`value`, with all that the type `kind` takes as a Path joined to `folder`. It is not yet validated."""
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if origin is Annotated:
        return anchored(value, inner[0], folder)
    if origin in (typing.Union, types.UnionType):
        if isinstance(value, str) and (str in inner or value.strip().lower() in map(str.lower, choices_of(kind))):
            return value
        for option in inner:
            value = anchored(value, option, folder)
        return value
    if kind is Path and isinstance(value, str | Path):
        return folder.absolute() / with_home(value)
    if isinstance(value, Mapping) and isinstance(kind, type) and issubclass(kind, BaseModel):
        kinds = {key: field.annotation for key, field in kind.model_fields.items()}
        return {key: anchored(one, kinds.get(key), folder) for key, one in value.items()}
    if isinstance(value, Mapping) and inner:
        return {key: anchored(one, inner[-1], folder) for key, one in value.items()}
    if isinstance(value, list | tuple) and inner:
        each = itertools.cycle(one for one in inner if one is not ...)
        return [anchored(one, next(each), folder) for one in value]
    return value
