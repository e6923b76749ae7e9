from dataclasses import replace

import pytest

from opt_scope.api.stored.job import Job
from opt_scope.codes import Code
from opt_scope.findings import Change
from opt_scope.processing.settings import CorrectionSettings
from tests.corrections.scans import bare, scan, stack, with_views
from tests.support import correct, even_angles, record, small_bench


def as_floats(channel, views):
    """As a file of floats is read: with no references, and no level at which it saturates."""
    return replace(with_views(bare(channel), views), full_scale=None)


def contradiction(channel, mode):
    findings = correct(replace(channel, mode=mode)).findings
    return next((one for one in findings if one.code == Code.MODE_CONTRADICTED), None)


@pytest.mark.parametrize(("light", "wrong"), [("blue", "brightfield"), ("white", "fluorescence")])
def test_a_wrong_mode_is_a_warning(light, wrong):
    channel = record(small_bench(), light, even_angles(12), references=False)
    for mode in (channel.mode, wrong):
        findings = correct(replace(channel, mode=mode), CorrectionSettings()).findings
        assert ("mode-contradicted" in {finding.code for finding in findings}) == (mode == wrong)


@pytest.mark.parametrize("kind", ["embryo", "blobs", "vessels", "capillary"])
def test_brightfield_is_not_taken_for_line_integrals(kind):
    channel, _ = scan("white", 20, kind)
    for given in (channel, bare(channel)):
        finding = contradiction(given, "linear")
        assert (finding.severity, finding.remedies) == ("rescan", (Change("mode", "brightfield", mends=True),))


@pytest.mark.parametrize("kind", ["embryo", "blobs", "vessels"])
def test_nor_is_a_transmission_from_0_to_1(kind):
    channel, _ = scan("white", 20, kind)
    transmission = (stack(channel.frames) - channel.dark) / (channel.flat - channel.dark)
    assert contradiction(as_floats(channel, transmission), "linear")


@pytest.mark.parametrize("kind", ["embryo", "blobs", "capillary"])
@pytest.mark.parametrize(("sign", "offset"), [(1, 0), (-1, 0), (1, 3), (-1, 0.5), (-1, 1.2), (-1, 3)])
def test_line_integrals_of_any_sign_and_offset_stand(kind, sign, offset):
    channel, _ = scan("white", 20, kind)
    integrals = stack(correct(channel).frames)
    assert not contradiction(as_floats(channel, sign * integrals + offset * integrals.max()), "linear")


@pytest.mark.parametrize(("sign", "offset"), [(1, 0), (-1, 0), (1, 5), (-1, 5)])
def test_a_measured_phase_stands(samples, sign, offset):
    (channel,) = Job.of(samples / "cell").channels
    assert not contradiction(with_views(channel, sign * stack(channel.frames) + offset), "linear")
