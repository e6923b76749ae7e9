"""When a channel has enough views, and how that is told."""

from collections.abc import Sequence

from opt_scope.codes import Code
from opt_scope.findings import Action, Edit, Finding, Remedy
from opt_scope.processing.fit.inconsistency import GOOD
from opt_scope.processing.review import Forecast
from opt_scope.protocols.model import AutoViews, Protocol
from opt_scope.storage.journal import Reason

# The pixels' own size leaves about this error in a perfect scan. From here on, twice the views gain little more.
ENOUGH = GOOD / 2
FEWEST_JUDGED = 30  # views. Fewer cannot check each other well


def judged(forecasts: Sequence[Forecast], limits: AutoViews, pixel_size_um: float | None) -> tuple[Reason | None, str]:
    """Why the channels need no more views, if so, and what the worst of them shows.

    A resolution counts only once the volume can be good, since two halves also agree on a volume that is streaked.
    """
    error = max(one.error for one in forecasts)
    shown = f"Noise and streaks were then {error:.0%} of the volume's detail."
    periods_px = [one.resolution_px for one in forecasts if one.resolution_px]
    if limits.resolution_um and pixel_size_um and len(periods_px) == len(forecasts):
        resolution_um = max(periods_px) * pixel_size_um
        shown += f" The resolution was {resolution_um:.3g} µm, where {limits.resolution_um:g} µm was asked for."
        if resolution_um <= limits.resolution_um and error <= (GOOD + ENOUGH) / 2:
            return "resolution", shown
    return "enough" if error <= ENOUGH else None, shown


def finding(reason: Reason, channel: str, views: int, shown: str, protocol: Protocol) -> Finding:
    limits = protocol.auto_views
    taken = f"{views} views" if protocol.views == "auto" else f"{views} of {len(protocol.angles_deg())} views"
    why = {
        "enough": "more would no longer improve the volume",
        "resolution": "the resolution was reached",
        "views": "that is the protocol's limit",
        "time": f"its {limits.max_time_s or 0:g} s were over",
        "light": "the light that the protocol allows was spent",
    }[reason]
    statement = f"The scan took {taken}, and stopped because {why}. {shown}".rstrip()
    if reason in ("enough", "resolution"):
        return Code.ENOUGH_VIEWS.finding(statement, channel=channel)
    remedies: dict[str, Remedy] = {
        "views": Edit("auto_views.max_views", 2 * views, "For more"),
        "time": Action("Allow more time, or add light."),
        "light": Action("Allow more light, or shorten the exposure."),
    }
    return Code.VIEWS_LIMITED.finding(statement, remedies[reason], channel=channel)
