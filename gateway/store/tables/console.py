"""The console's sessions and sign-in links."""

from datetime import datetime

from sqlmodel import Field

from gateway.store.tables.columns import Row


class SessionRow(Row, table=True):
    """Stands for a token, and is worth no more than that token is now."""

    __tablename__ = "sessions"

    sha256: str = Field(primary_key=True)  # of the cookie's value, or of the link's code
    token_sha256: str
    link: bool  # good for one sign-in, and for nothing else
    expires_at: datetime
