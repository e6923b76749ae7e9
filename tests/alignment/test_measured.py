import numpy as np
import pytest
import tifffile

from opt_scope.processing.alignment.axis import find_axis
from opt_scope.storage.frames import ArrayFrames


@pytest.mark.parametrize("method", ["variance", "dfta", "interest-points"])
@pytest.mark.slow
def test_each_published_method_finds_the_axis_of_a_fish_that_casts_shadows(samples, method):
    paths = sorted((samples / "fish").glob("*.tif"))[::2]
    stack = np.array([tifffile.imread(path) for path in paths], np.float32) - 100
    axis = find_axis(ArrayFrames(stack), np.arange(200) * 1.8, method)
    assert 319.5 + axis.offset_px == pytest.approx(342.5, abs=0.5)


@pytest.mark.parametrize("method", ["auto", "dfta"])
def test_opposed_views_give_the_axis_of_a_cell_at_uneven_angles(samples, method):
    angles_deg = np.degrees(np.loadtxt(samples / "cell" / "angles.txt"))
    axis = find_axis(ArrayFrames(tifffile.imread(samples / "cell" / "phase.tif")), angles_deg, method)
    assert axis.found
    assert 69.5 + axis.offset_px == pytest.approx(70, abs=1)
