"""The web console's pages."""

from fastapi import FastAPI


def install_console(app: FastAPI) -> None:
    """Serve the console at / and the API's reference at /docs."""
