"""Small images that a simulated unit can run."""

from functools import cache

from compiler.codes.image import build_image
from compiler.model.addresses import Address, DataType
from compiler.model.project import Dialect, LogicBlock, Model, Network, Project
from compiler.model.rows import Ref, Row
from compiler.model.settings import default_settings

NETWORK = Network("127.0.0.1", "255.0.0.0", "0.0.0.0")


@cache
def image_of(rows, dialect=Dialect.CURRENT, binary=False, model=Model.XM14DT):
    """Each row sets one flag while two inputs are on."""
    inputs = (Ref(Address("I1", 0, 0)), Ref(Address("I1", 0, 1)))
    logic = tuple(Row(0, DataType.BOOL, inputs, (Address("F2", n),)) for n in range(rows))
    project = Project("flags", default_settings(model), blocks=(LogicBlock("Main", logic),))
    return build_image(project, NETWORK, dialect=dialect, binary=binary)


OLD, NEW = image_of(3), image_of(30)
