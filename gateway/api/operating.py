"""Operating a unit."""

from fastapi import APIRouter

router = APIRouter(tags=["operating"])
