"""The rays as a rig file, a scanner's log or the user states them."""

from opt_scope.errors import InputError
from opt_scope.findings import Action, Change
from opt_scope.processing.rays.paths import RayPaths
from opt_scope.storage.channel import USUAL_BATH_INDEX, Channel, Optics

MOST_MISMATCH = 0.2  # of the indices. With more, the cylinder's rim hides a good part of what is in it
_CHECK = Action("Check that, its unit and the pixel size.")


def stated_rays(channel: Channel) -> RayPaths:
    return rays_of(channel.optics, channel.frames.shape[1:], channel.pixel_size_um)


def rays_of(optics: Optics, frame_shape: tuple[int, ...], pixel_um: float | None) -> RayPaths:
    height, width = frame_shape
    convergence = power = curvature = 0.0
    if optics.pupil_distance_mm:
        convergence = 1 / _in_pixels(optics.pupil_distance_mm, pixel_um, "the pupil's distance")
        if convergence * max(height, width) > 1:
            raise InputError(
                f"The lens's pupil is stated to be {optics.pupil_distance_mm:g} mm from the axis, which is less than "
                "the size of the field of view. So wide a cone of rays cannot be undone.",
                _CHECK,
            )
    if optics.gel_diameter_mm:
        curvature = 2 / _in_pixels(optics.gel_diameter_mm, pixel_um, "the gel's diameter")
    if optics.gel_index:
        if not curvature:
            raise InputError("The gel's index is of no use without the gel's diameter.", Change("gel-diameter"))
        mismatch = optics.gel_index / (bath_index := optics.bath_index or USUAL_BATH_INDEX) - 1
        if abs(mismatch) > MOST_MISMATCH:
            raise InputError(
                f"The gel's index of {optics.gel_index:g} and the bath's of {bath_index:g} differ by more than "
                f"{MOST_MISMATCH:.0%}, which cannot be undone.",
                Change("bath-index", purpose="If the bath has another"),
            )
        power = mismatch * curvature
    distortion = -(optics.distortion_percent or 0) / 100 / (width / 2) ** 2
    return RayPaths(convergence, distortion + 0.0, power=power, curvature=curvature)


def _in_pixels(length_mm: float, pixel_um: float | None, what: str) -> float:
    if not pixel_um:
        raise InputError(f"To use {what}, the pixel size must be known.", Change("pixel-size"))
    return 1000 * length_mm / pixel_um
