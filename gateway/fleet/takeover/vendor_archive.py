"""The project.zip that the vendor's tool expects to find on a unit."""

from compiler.codes.image import Image
from compiler.readers.source import Source


def archive_for(source: Source, image: Image) -> bytes | None:
    """The source's .xmprj as that archive, for the unit that holds this image. None if it has none."""
    return None
