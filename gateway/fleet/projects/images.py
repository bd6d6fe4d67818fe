"""Images in the database."""

from datetime import datetime

from sqlmodel import Session

from compiler.codes.image import Image
from compiler.model.settings import Dialect, Model
from gateway.fleet.unit import Baseline
from gateway.store.files import get_file, put_file
from gateway.store.tables.projects import ImageRow, RevisionRow


def save_image(session: Session, unit_id: int, revision_id: int, image: Image, now: datetime) -> ImageRow:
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
    session.add(row)
    session.flush()
    return row


def load_image(session: Session, image_id: int) -> Image:
    """Raises Damaged unless each file still has its SHA-256."""
    row = session.get_one(ImageRow, image_id)
    mcode, ccode, mqtt = (get_file(session, sha256) for sha256 in (row.mcode, row.ccode, row.mqtt))
    return Image(mcode, ccode, mqtt, Model(row.model), Dialect(row.dialect), row.binary, row.checksum)


def baseline_of(session: Session, image_id: int) -> Baseline:
    image = session.get_one(ImageRow, image_id)
    revision = session.get_one(RevisionRow, image.revision_id)
    return Baseline(image.id, revision.id, revision.project, revision.number, image.sha256, image.checksum)
