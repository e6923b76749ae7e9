"""The step that finds the centre of rotation."""

from opt_scope.geometry import Geometry
from opt_scope.processing.alignment.axis import Axis, find_axis
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.record import AxisDoubt


def find_centre_of_rotation(views: Projections, context: Context) -> Projections:
    if views.channel.geometry:
        return views
    known = next((axis for other in context.earlier if (axis := other.record(Axis)) and axis.found), None)
    angles_deg, method = views.geometry.angle_deg, context.settings.axis_of(views.channel.name)
    axis = find_axis(views.frames, angles_deg, method, coarse=views.coarse, earlier=known)
    miss_px = 0.0 if axis.measured_offset_px is None else abs(axis.measured_offset_px - axis.offset_px)
    doubts = [AxisDoubt()] if miss_px > AxisDoubt.MISS_PX or not axis.found else []
    return views.with_records(axis, *doubts, geometry=Geometry.about_axis(angles_deg, axis.offset_px, axis.roll_deg))
