"""Files: the scan folder and its journal, other scanners' data, and volumes."""
