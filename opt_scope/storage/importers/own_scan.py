"""opt-scope's own scan folder. It needs no option, but what its rig file got wrong can be overruled."""

from dataclasses import replace
from pathlib import Path

from opt_scope.errors import InputError
from opt_scope.findings import Change
from opt_scope.geometry import near_side_moves
from opt_scope.storage.channel import Channel
from opt_scope.storage.input_options import InputOptions
from opt_scope.storage.scan_folder import read_scan
from opt_scope.storage.scan_layout import is_scan_folder
from opt_scope.text_files import flag_of

_RECORDED = {
    *("dark", "flat", "background"),
    *("angles", "angle_unit", "range_deg"),
    *("orientation", "layout", "dataset", "position"),
}


def import_own_scan(path: Path, options: InputOptions) -> list[Channel] | None:
    if not is_scan_folder(path):
        return None
    recorded = _RECORDED - {"range_deg"} if options.range_deg == "auto" else _RECORDED
    for key in options.model_dump(include=recorded, exclude_none=True):
        flag = flag_of(InputOptions.model_fields[key])
        raise InputError(f"{path} is a scan folder, which records what {flag} would say. Leave it out.")
    if options.colour == "split":
        raise InputError(
            f"{path} is a scan folder, which keeps its channels.", Change("colour", "green", "For one colour")
        )
    given = options.model_dump(include={"mode", "pixel_size_um"}, exclude_none=True)
    return [
        _turning(channel, options.near_side_moves)
        for channel in (one.with_all(**given) for one in read_scan(path, options=options))
    ]


def _turning(channel: Channel, direction: str | None) -> Channel:
    if direction in (None, near_side_moves(channel.angles_deg)):
        return channel
    overview = channel.overview and _turning(channel.overview, direction)
    below = tuple(_turning(one, direction) for one in channel.below)
    return replace(channel, angles_deg=-channel.angles_deg, overview=overview, below=below)
