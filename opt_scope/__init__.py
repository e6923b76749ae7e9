"""opt-scope runs an optical projection tomography scanner and reconstructs while it scans.

The names in `__all__` are the whole public API. Each is imported at its first use, so that the command starts fast.
"""

import importlib

_HOMES = {
    "api.bench": ["connect", "Bench"],
    "api.batch": ["batch", "Outcome"],
    "api.checking": ["check", "CheckReport", "DeviceCheck"],
    "api.exporting": ["export"],
    "api.reconstructing": ["reconstruct"],
    "api.results": ["Result", "read_result"],
    "api.scanning": ["scan", "resume"],
    "devices.drivers": ["Request"],
    "devices.interfaces": ["Camera", "Stage", "Lamp", "FilterWheel"],
    "errors": ["OptScopeError", "InputError", "DeviceError", "ScanError", "Stopped"],
    "findings": ["Finding"],
    "geometry": ["Geometry"],
    "processing.reconstruction.fbp": ["fbp"],
    "protocols.events": ["StepStarted", "Centring", "FrameSaved", "ScanFinished", "VolumeGrew"],
    "protocols.model": ["Protocol", "ChannelPlan", "Preparation", "load_protocol"],
    "protocols.preflight": ["Estimate"],
    "storage.volumes": ["open_volume"],
    "text_files": ["Section"],
}

__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"opt_scope.{module}"), name)
    raise AttributeError(f"module 'opt_scope' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
