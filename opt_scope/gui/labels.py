"""What the forms call each key. One that is not listed goes by its own name."""

from pydantic import BaseModel

_UNITS = {"ms": "ms", "s": "s", "um": "µm", "px": "px", "deg": "°", "gb": "GB"}
_WORDS = {
    "Protocol.views": ("Views", "How many angles each channel is seen from"),
    "Protocol.angles": ("Angles", "even, golden, or a list in degrees such as 0, 30, 60"),
    "Protocol.order": ("Channel order", "One channel after another, or every channel at each angle"),
    "Protocol.live": ("Show the volume while it grows", ""),
    "ChannelPlan.exposure_ms": ("Exposure (ms)", "A number, or auto to have it found before the scan"),
    "ChannelPlan.lamp": ("Lamp", "auto is the rig's first lamp for this mode"),
    "ChannelPlan.filter": ("Filter", "auto is the filter that goes with the lamp"),
    "ChannelPlan.average": ("Frames per view", "They are averaged"),
    "ChannelPlan.warm_up_s": ("Lamp warm-up (s)", ""),
    "ChannelPlan.colour": ("Colour", "As #rrggbb"),
    "Preparation.centre": ("Centre first", ""),
    "Preparation.centre_on_px": ("Centre on (px)", "A point's column at 0° and at 90°, such as 120, 131"),
    "Preparation.focus": ("Focus first", ""),
    "Preparation.references": ("References", "auto takes the specimen out of view; prompt asks you to; darks does not"),
    "TimeLapse.points": ("Time points", ""),
    "TimeLapse.interval_s": ("Interval (s)", "From the start of one time point to the start of the next"),
    "Settings.axis": ("Axis", "auto, a method's name, or a column"),
    "MotionSettings.geometry": ("Geometry file", "Poses that replace the search"),
    "OutputSettings.dtype": ("Values", ""),
    "OutputSettings.bin": ("Binning", ""),
    "OutputSettings.crop": ("Crop", "Z0:Z1,Y0:Y1,X0:X1 in voxels"),
    "InputOptions.angles": ("Angle file", ""),
}


def label_of(model: type[BaseModel], key: str) -> str:
    if known := _WORDS.get(f"{model.__name__}.{key}"):
        return known[0]
    *words, last = key.split("_")
    return f"{' '.join(words).capitalize()} ({_UNITS[last]})" if words and last in _UNITS else _plain(key)


def tip_of(model: type[BaseModel], key: str) -> str:
    return _WORDS.get(f"{model.__name__}.{key}", ("", ""))[1]


def _plain(key: str) -> str:
    return key.replace("_", " ").capitalize()
