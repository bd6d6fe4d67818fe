"""Sources for tests that go through the gateway."""

from compiler.codes.image import build_image
from compiler.load import load
from compiler.readers.source import read_source
from tests.support import ROOT

EXAMPLES = ROOT / "config" / "examples"


def example(name="pump-station"):
    return dict(read_source(EXAMPLES / name))


def small(mark=1, *, logic="", tags="", model="XM-14-DT", more=""):
    """A project that writes its mark to W4:000 on each scan. Idle and Pressure are for tests to set."""
    settings = f"""
[project]
name = "small"
model = "{model}"

[tags]
Mark = "W4:000"
Sum = "W4:001"
Idle = "I1:000.00"
Pressure = "P5:000"
{tags}
Total = {{ address = "W4:002", retentive = true }}
{more}
"""
    return {"project.toml": settings.encode(), "Work.logic": f"Mark = {mark};\n{logic}\n".encode()}


def overflowing(mark=9):
    return small(mark, logic="Sum = Mark * 60000;")


def image_of(source, sim, **options):
    """What a technician's tool would put on this simulated unit."""
    return build_image(load(source).project, sim.network, **options)


BOTH = ["XM-14-DT", "XM-17-ADT"]


def for_both(mark=1, **parts):
    source = small(mark, **parts)
    return source | {"project.toml": source["project.toml"].replace(b'"XM-14-DT"', str(BOTH).encode())}


def write_files(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return folder
