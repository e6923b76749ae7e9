"""Reconstruction from disk."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from opt_scope.api.results import Progress, Result, ResultWriter, claim_output
from opt_scope.processing.pipeline import analyse
from opt_scope.processing.settings import Settings
from opt_scope.storage.importers import ImportOptions, import_channels
from opt_scope.storage.scan_folder import is_scan_folder, read_scan
from opt_scope.text_files import validated


def reconstruct(
    inputs: str | Path | Sequence[str | Path],
    output: str | Path,
    *,
    on_progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Reconstruct a scan folder or another scanner's files into `output`. Several inputs are channels."""
    paths = [Path(inputs)] if isinstance(inputs, str | Path) else [Path(path) for path in inputs]
    given = {key: options.pop(key) for key in ImportOptions.model_fields if key in options}
    settings = validated(Settings, options, "reconstruct")
    how = validated(ImportOptions, given, "reconstruct")
    channels = [c for path in paths for c in (read_scan(path) if is_scan_folder(path) else import_channels(path, how))]
    claim_output(Path(output))
    analyses = analyse(channels, settings)
    writer = ResultWriter(Path(output), {a.channel.name: a.corrected.mode for a in analyses}, settings, on_progress)
    try:
        for analysis in analyses:
            writer.add(analysis)
        return writer.finish()
    finally:
        writer.discard()
