"""What the outputs must remember across a restart."""

from sqlmodel import Field

from gateway.store.tables.columns import Row


class RetainedRow(Row, table=True):
    """A topic under which the MQTT broker may keep a message of ours."""

    __tablename__ = "retained_topics"

    topic: str = Field(primary_key=True)
    site: str
