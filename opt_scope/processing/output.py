"""Which part of a volume is kept, and in what form."""

from opt_scope.text_files import Section


class OutputSettings(Section):
    """The whole volume, as float32 OME-TIFF."""
