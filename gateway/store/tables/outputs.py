"""What the outputs must remember across a restart."""

from sqlmodel import Field, SQLModel


class RetainedRow(SQLModel, table=True):
    """A topic under which the MQTT broker may keep a message of ours."""

    __tablename__ = "retained_topics"

    topic: str = Field(primary_key=True)
    site: str
