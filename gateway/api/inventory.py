"""Import, export and discovery."""

from fastapi import APIRouter

router = APIRouter(tags=["inventory"])
