"""Images in the database."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Self

from sqlalchemy import Select, bindparam, inspect
from sqlmodel import Session

from compiler.codes.image import Image
from compiler.codes.values import values_in
from compiler.model.project import ParameterValue, Project
from compiler.model.settings import Dialect, Model
from gateway.fleet.unit import Baseline
from gateway.store.files import get_file, put_file
from gateway.store.tables.projects import ImageRow, RevisionRow

_image, _revision = inspect(ImageRow).c, inspect(RevisionRow).c
BASELINES = Select[Any](
    *(_image.id, _image.revision_id, _revision.project, _revision.number, _image.sha256, _image.checksum),
    *(_image.parameters, _image.defaults, _revision.parameters),
).where(_image.revision_id == _revision.id)
_BASELINE = BASELINES.where(_image.id == bindparam("image"))
_FILES = Select[Any](
    *(_image[name] for name in ("mcode", "ccode", "mqtt", "model", "dialect", "binary", "checksum"))
).where(_image.id == bindparam("image"))


@dataclass(frozen=True, slots=True)
class ImageValues:
    """What is stored beside an image, so that nobody needs its source to tell what a unit holds."""

    parameters: Mapping[str, ParameterValue] = field(default_factory=dict)
    defaults: Mapping[str, ParameterValue] = field(default_factory=dict)
    carried: Sequence[str] = ()  # the addresses whose retained values are its initial values

    @classmethod
    def of(
        cls,
        project: Project,
        image: Image,
        carried: Sequence[str] = (),
        given: Mapping[str, ParameterValue] | None = None,
    ) -> Self:
        defaults = {one.name: one.default for one in project.parameters if one.default is not None}
        return cls(values_in(project, image, given), defaults, carried)

    @classmethod
    def stored(cls, row: ImageRow) -> Self | None:
        return None if row.parameters is None else cls(row.parameters, row.defaults or {}, row.carried or ())


def save_image(
    session: Session,
    unit_id: int,
    revision_id: int,
    image: Image,
    now: datetime,
    values: ImageValues | None = None,
) -> ImageRow:
    row = ImageRow(
        unit_id=unit_id,
        revision_id=revision_id,
        mcode=put_file(session, image.mcode),
        ccode=put_file(session, image.ccode),
        mqtt=put_file(session, image.mqtt),
        model=image.model,
        dialect=image.dialect,
        binary=image.binary,
        sha256=image.digest,
        checksum=image.checksum,
        created_at=now,
    )
    if values:
        row.parameters, row.defaults = dict(values.parameters), dict(values.defaults)
        row.carried = list(values.carried) or None
    session.add(row)
    session.flush()
    return row


def load_image(session: Session, image_id: int) -> Image:
    """Raises Damaged unless each file still has its SHA-256."""
    row = session.connection().execute(_FILES, {"image": image_id}).one()
    mcode, ccode, mqtt = (get_file(session, sha256) for sha256 in (row.mcode, row.ccode, row.mqtt))
    return Image(mcode, ccode, mqtt, Model(row.model), Dialect(row.dialect), row.binary, row.checksum)


def baseline_from(row: Sequence[Any]) -> Baseline:
    """Of a row of `BASELINES`."""
    id, revision_id, project, number, sha256, checksum, values, defaults, names = row
    parameters = dict.fromkeys(names) if values is None else values
    return Baseline(id, revision_id, project, number, sha256, checksum, parameters, defaults or {})


def baseline_of(session: Session, image_id: int) -> Baseline:
    session.flush()
    return baseline_from(session.connection().execute(_BASELINE, {"image": image_id}).one())
