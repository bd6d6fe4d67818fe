"""The archive that a deployment leaves for the vendor's tool."""

import codecs
import io
import zipfile

import pytest

from compiler.codes.image import build_image
from compiler.load import load
from compiler.model.project import Network
from gateway.devices.xm.vendor_archive import archive_for
from gateway.errors import Conflict
from tests.compiler.xmprj_builder import project_zip, small_xmprj
from tests.programs import small

UNIT = Network("10.1.2.3", "255.255.0.0", "10.1.0.1")
TEXT = small_xmprj().decode("utf-16")
PENDING = TEXT.replace("<Port>", "<ChangeIPAddress>10.9.9.9</ChangeIPAddress><ChangeSubNet /><Port>")


@pytest.mark.parametrize(
    ("source", "network", "toggle"),
    [
        ({"Line3.xmprj": small_xmprj()}, UNIT, 1),
        ({"Line3.xmprj": small_xmprj(MCodeChangeCRC=1, dhcp=True)}, UNIT, 0),
        ({"project.zip": project_zip(small_xmprj())}, Network("10.1.2.4", "255.0.0.0", "0.0.0.0", True), 0),
        ({"Line3.xmprj": PENDING.encode()}, UNIT, 1),
        ({"Line3.xmprj": TEXT.replace("<EthernetGetWay>0.0.0.0</EthernetGetWay>", "").encode()}, UNIT, 0),
    ],
)
def test_archive_builds_to_the_very_files_that_the_unit_holds(source, network, toggle):
    image = build_image(load(source).project, network, toggle=toggle)

    archive = archive_for(source, image)

    assert build_image(load({"project.zip": archive}).project).files == image.files
    with zipfile.ZipFile(io.BytesIO(archive)) as opened:
        assert opened.namelist() == ["project.xmprj"]
        member = opened.read("project.xmprj")
    assert member.startswith(codecs.BOM_UTF16_LE)
    assert "192.168.15.60" not in member.decode("utf-16") and "10.9.9.9" not in member.decode("utf-16")


def test_text_project_has_no_archive():
    assert archive_for(small(), build_image(load(small()).project, UNIT)) is None


def test_xmprj_that_is_not_what_was_deployed_is_not_stored():
    source = {**small(), "Old.xmprj": small_xmprj()}
    with pytest.raises(Conflict, match="another program"):
        archive_for(source, build_image(load(source).project, UNIT))
