"""Changing some values of a rig file, while its comments and its order stay."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from opt_scope.devices.rig_file import RigFile
from opt_scope.errors import InputError
from opt_scope.storage.durable import replacing
from opt_scope.text_files import load_toml, read_toml_text, validated


def set_in_rig(path: Path, values: Mapping[tuple[str, ...], float | None], comment: str) -> None:
    """Each value by its tables and its key. None takes the key out."""
    load_toml(path, RigFile)  # tomlkit is given nothing that is too deep, or that has a value in place of a table
    try:
        document = tomlkit.parse(read_toml_text(path))
        for (*tables, key), value in values.items():
            table: Any = document
            for name in tables:
                table = table.setdefault(name, tomlkit.table()) if value is not None else table.get(name, {})
            table.pop(key, None)
            if value is not None:
                is_inline = isinstance(table, tomlkit.items.InlineTable)
                table[key] = value if is_inline else tomlkit.item(value).comment(comment)
        document["format_version"] = RigFile.model_fields["format_version"].default
        text = tomlkit.dumps(document)
        validated(RigFile, tomlkit.parse(text).unwrap(), str(path))
    except TOMLKitError as error:
        lines = ", ".join(f"{'.'.join(keys)} = {value}" for keys, value in values.items() if value is not None)
        raise InputError(f"{path} could not be changed ({error}), and is as it was. Add by hand: {lines}") from error
    line_end = "\r\n" if b"\r" in path.read_bytes() else "\n"
    with replacing(path.resolve()) as file:
        file.write(text.replace("\n", line_end).encode())
