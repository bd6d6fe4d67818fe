"""Sites and backups."""

from fastapi import APIRouter

router = APIRouter(tags=["sites"])
